//! Every store in `tests/stores`, each written by an earlier release, opens whole: with its index, and without.

use std::fs::{self, File};
use std::path::Path;

use crate::support::{Site, meterpost, stdout};

fn opens_whole(archive: &Path, with_index: bool) {
    let mut site = Site::with_folder();
    zip::ZipArchive::new(File::open(archive).unwrap()).unwrap().extract(site.path("")).unwrap();
    if !with_index {
        fs::remove_dir_all(site.path("data/index")).unwrap();
    }
    site.start();

    let samples = Path::new(env!("CARGO_MANIFEST_DIR")).join("samples");
    assert_eq!(["hu", "hiu", "rejected"].map(|queue| site.depth("utility", queue)), [4, 1, 1]);
    let entries = [&site.lease("utility", "hu")[..2], &site.lease("utility", "hiu")].concat();
    for (entry, sample) in entries.iter().zip(["hu.edi", "gas-profile.edi", "hiu.edi"]) {
        let parsed = meterpost().args(["parse", "--format", "csv"]).arg(samples.join(sample)).output().unwrap();
        assert_eq!(site.text(&format!("documents/{}?format=csv", entry["id"].as_str().unwrap())), stdout(&parsed));
    }
    assert!(site.json(&["requests"]).to_string().contains("\"0012345\""));

    // Four 997s and the 814 could not be sent. A repeat is known, and gets its 997 again.
    site.wait_for_files("utility/out", 5);
    site.write("utility/in/again.edi", fs::read(samples.join("hu.edi")).unwrap());
    let mut numbers: Vec<u32> =
        site.wait_for_files("utility/out", 6).iter().map(|sent| sent[90..99].parse().unwrap()).collect();
    numbers.sort_unstable();
    assert_eq!((numbers, site.depth("utility", "hu")), (vec![1, 1, 2, 3, 4, 5], 4));
}

#[test]
fn every_released_store_opens_whole() {
    let folder = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stores")).unwrap();
    let stores: Vec<_> = folder.map(|entry| entry.unwrap().path()).filter(|it| it.extension().is_some()).collect();
    assert!(!stores.is_empty());
    for store in stores {
        [true, false].into_iter().for_each(|with_index| opens_whole(&store, with_index));
    }
}
