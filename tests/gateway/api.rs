//! The API: whose data a token reaches, long polls, search, and an account's history.

use std::collections::BTreeSet;

use reqwest::Method;
use reqwest::blocking::Response;
use reqwest::header::{AUTHORIZATION, HeaderMap};
use serde_json::{Value, json};

use crate::support::{Envelope, Site, history, until};

const HOSTED: &str = "333333333";
const TOKEN: &str = "the-hosted-partners-token";

/// The accounts 1 and 2 are the site's own; 2 and 3 are the hosted partner's.
fn hub() -> Site {
    let mut site = Site::with_folder();
    site.profile(
        "hosted",
        HOSTED,
        &format!("role = \"esco\"\naccept_from = [\"utility\"]\n[api]\ntoken = \"{TOKEN}\""),
    );
    site.start();
    let hosted = Envelope { to: HOSTED, ..Envelope::new(2) }.histories([2, 3]);
    site.write("utility/in/a.edi", Envelope::new(1).histories([1, 2]) + &hosted);
    site.expect("hosted", "hu", 2);
    site
}

fn call(site: &Site, token: &str, method: Method, route: &str, body: &Value) -> Response {
    let headers = HeaderMap::from_iter([(AUTHORIZATION, format!("Bearer {token}").parse().unwrap())]);
    site.api(method, route).headers(headers).json(body).send().unwrap()
}

fn column<'a>(rows: &'a Value, key: &str) -> Vec<&'a str> {
    rows.as_array().unwrap().iter().map(|row| row[key].as_str().unwrap()).collect()
}

#[test]
fn on_every_route_a_partners_token_reaches_only_its_own_data() {
    let site = hub();
    let theirs = site.get("queues/utility/hu")[0]["id"].as_str().unwrap().to_owned();
    let (body, mut answered) = (json!({"ids": [theirs]}), BTreeSet::new());
    for (path, methods) in site.get("openapi.json")["paths"].as_object().unwrap() {
        let values = [
            ("{partner}", "utility"),
            ("{queue}", "hu"),
            ("{account}", "1"),
            ("documents/{id}", &format!("documents/{theirs}")),
            ("{id}", &theirs[..14]),
        ];
        let route = values.iter().fold(path.clone(), |route, (name, value)| route.replace(name, value));
        let route = route.strip_prefix("/api/v1/").map_or_else(|| format!("../..{route}"), str::to_owned);
        for method in methods.as_object().unwrap().keys().map(|name| name.to_uppercase().parse::<Method>().unwrap()) {
            assert_eq!(call(&site, "wrong", method.clone(), &route, &body).status(), 401, "{route}");
            let answer = call(&site, TOKEN, method, &route, &body);
            let status = answer.status().as_u16();
            if status == 200 {
                let text = answer.text().unwrap();
                assert!(!text.contains(r#""partner":"utility""#) && !text.contains(&theirs), "{route}: {text}");
                answered.insert(route.clone());
            } else {
                assert!(matches!(status, 400 | 403 | 404), "{route}: {status}");
                assert_eq!(answer.headers()["content-type"], "application/problem+json", "{route}");
            }
        }
    }
    assert!(answered.contains("queues") && answered.contains("documents"), "{answered:?}");
    let get = |route: &str| call(&site, TOKEN, Method::GET, route, &Value::Null);
    assert_eq!(column(&get("documents").json::<Value>().unwrap()["documents"], "account"), ["3", "2"]);
    let statuses = ["documents?partner=utility", "accounts/2/history?partner=utility", "accounts/2/history", "status"];
    assert_eq!(statuses.map(|route| get(route).status().as_u16()), [404, 404, 200, 403]);
    assert_eq!(call(&site, TOKEN, Method::POST, "queues/hosted/hu/ack", &body).status(), 204);
    assert_eq!(site.lease("utility", "hu").len(), 2);
}

#[test]
fn every_refusal_is_a_problem_document() {
    let site = hub();
    for (method, route, status) in [
        (Method::GET, "nothing", 404),
        (Method::DELETE, "queues", 405),
        (Method::GET, "documents/nothing", 404),
        (Method::GET, "documents?acount=1", 400),
        (Method::POST, "queues/utility/hu/ack", 400),
        (Method::POST, "queues/utility/hu/lease?max=1001", 400),
        (Method::GET, "accounts/2/history", 409),
    ] {
        let answer = site.api(method, route).send().unwrap();
        assert_eq!(answer.headers()["content-type"], "application/problem+json", "{route}");
        assert_eq!(
            (answer.status().as_u16(), &answer.json::<Value>().unwrap()["status"]),
            (status, &json!(status)),
            "{route}"
        );
    }
}

#[test]
fn a_long_poll_ends_with_an_arrival_an_expiry_or_the_daemon() {
    let mut site = Site::with_folder();
    site.start();
    let poll = |site: &Site, seconds: u32| {
        let request = site.api(Method::POST, &format!("queues/utility/hu/lease?wait=300&seconds={seconds}"));
        std::thread::spawn(|| request.send().and_then(Response::json::<Value>))
    };
    let first = poll(&site, 1);
    site.write("utility/in/a.edi", Envelope::new(1).histories([1]));
    assert_eq!(first.join().unwrap().unwrap()[0]["attempt"], 1);
    // One of these gets the entry when its lease ends, by when the other is waiting too.
    let polls = [poll(&site, 600), poll(&site, 600)];
    until("the second attempt", || polls.iter().any(|poll| poll.is_finished()).then_some(()));
    site.stop();
    let mut lengths = polls.map(|poll| poll.join().unwrap().unwrap().as_array().unwrap().len());
    lengths.sort();
    assert!(lengths == [0, 1] && !site.read("log").contains("cut off"));
}

#[test]
fn a_search_goes_by_cursor_and_by_each_condition() {
    let site = hub();
    let (mut accounts, mut route) = (String::new(), Some("documents?kind=hu&limit=3".to_owned()));
    while let Some(page) = route.map(|route| site.get(&route)) {
        accounts += &format!("{} ", column(&page["documents"], "account").concat());
        route = page["next"].as_str().map(|next| format!("documents?kind=hu&limit=3&cursor={next}"));
    }
    assert_eq!(accounts, "322 1 ");
    for (query, expected) in [
        ("partner=utility", "21"),
        ("account=2", "22"),
        ("account=2&partner=hosted", "2"),
        ("reference=R3", "3"),
        ("kind=hiu", ""),
        ("since=2001-01-01&until=9999-12-31", "3221"),
        ("until=2001-01-01", ""),
        ("since=9999-12-31", ""),
        ("from=2026-11-18&to=2026-11-18", "3221"),
        ("from=2026-11-19", ""),
    ] {
        assert_eq!(
            column(&site.get(&format!("documents?{query}"))["documents"], "account").concat(),
            expected,
            "{query}"
        );
    }
    let file = site.get(&format!("files/{}", column(&site.get("files")["files"], "id")[0]));
    assert_eq!(
        (column(&file["documents"], "account").concat(), &file["interchanges"][1]["control"]),
        ("1223".into(), &json!(2))
    );
}

#[test]
fn a_history_follows_a_new_number_and_leaves_test_data_out() {
    let mut site = Site::with_folder();
    site.start();
    let later = history(2)
        .replace("REF*12*2~", "REF*12*2~REF*45*1~")
        .replace("20261118", "20261217")
        .replace("20261019", "20261118");
    let sets = [history(1), history(1).replace("870", "880.10").replace("R1", "R9"), later, history(3)];
    let test = Envelope { test: true, ..Envelope::new(2) }.around("PT", "867", [history(1).replace("870", "999")]);
    site.write("utility/in/a.edi", Envelope::new(1).around("PT", "867", sets) + &test);
    site.expect("utility", "test", 1);
    for account in [1, 2] {
        let text = site.text(&format!("accounts/{account}/history"));
        let history: Value = serde_json::from_str(&text).unwrap();
        assert_eq!(
            (&history["accounts"], column(&history["totals"], "month")),
            (&json!(["1", "2"]), vec!["2026-10", "2026-11"])
        );
        assert_eq!(
            (&history["totals"][0]["quantity"], &history["totals"][1]["quantity"]),
            (&json!(880.1), &json!(870))
        );
    }
    let table = site.text("accounts/1/history?format=csv&from=2026-11-01");
    assert!(table.lines().count() == 2 && table.contains("2,electric,BQ,M1,2026-11-18,2026-12-17,,870,kWh"), "{table}");
}
