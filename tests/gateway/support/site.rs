//! A site as `init` writes it, on free loopback ports, and the daemon on it. A failed test prints the daemon's log.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Output};
use std::sync::OnceLock;

use reqwest::Method;
use reqwest::blocking::{Client, RequestBuilder};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use super::{SUPPLIER, UTILITY, free_port, meterpost, stderr, until};

const CONFIG: &str = "config/meterpost.toml";

pub struct Site {
    dir: TempDir,
    daemon: Option<Child>,
    client: Client,
}

/// What one `init` put in `config/`. Making keys is slow, so tests share them.
type Template = OnceLock<Vec<(PathBuf, Vec<u8>, fs::Permissions)>>;

impl Site {
    /// The supplier's site, with no partner.
    pub fn new() -> Self {
        static TEMPLATE: Template = OnceLock::new();
        Self::from_template(&TEMPLATE)
    }

    /// The utility's site, with keys of its own and no partner.
    pub fn utility() -> Self {
        static TEMPLATE: Template = OnceLock::new();
        let site = Self::from_template(&TEMPLATE);
        site.edit_config(|text| {
            text.replace(SUPPLIER, UTILITY)
                .replace("Example Energy", "Example Utility")
                .replace("EXAMPLE-ESCO", "EXAMPLE-UTILITY")
        });
        site
    }

    /// The supplier's site, with the partner `utility` on the folders `utility/in` and `utility/out`.
    pub fn with_folder() -> Self {
        let site = Self::new();
        site.folder_profile("utility", UTILITY, "");
        site
    }

    fn from_template(template: &Template) -> Self {
        let files = template.get_or_init(|| {
            let dir = tempfile::tempdir().unwrap();
            let output = meterpost().arg("init").arg(dir.path()).output().unwrap();
            assert!(output.status.success(), "{}", stderr(&output));
            let paths = fs::read_dir(dir.path().join("config")).unwrap().map(|entry| entry.unwrap().path());
            let read = |path: PathBuf| {
                let name = path.strip_prefix(dir.path()).unwrap().to_owned();
                (name, fs::read(&path).unwrap(), path.metadata().unwrap().permissions())
            };
            paths.map(read).collect()
        });
        let client = Client::builder().no_proxy().build().unwrap();
        let site = Self { dir: tempfile::tempdir().unwrap(), daemon: None, client };
        fs::create_dir(site.path("partners")).unwrap();
        for (name, bytes, permissions) in files {
            site.write(name.to_str().unwrap(), bytes);
            fs::set_permissions(site.dir.path().join(name), permissions.clone()).unwrap();
        }
        let own_port = |line: &str| match line.starts_with("listen = ") {
            true => format!("listen = \"127.0.0.1:{}\"\n", free_port()),
            false => format!("{line}\n"),
        };
        site.edit_config(|text| text.lines().map(own_port).collect());
        site
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.path(name)).unwrap_or_default()).into_owned()
    }

    /// The file appears whole.
    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        let (path, staged) = (self.path(name), tempfile::NamedTempFile::new_in(self.dir.path()).unwrap());
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&staged, bytes).unwrap();
        staged.into_temp_path().persist(path).unwrap();
    }

    pub fn edit_config(&self, edit: impl FnOnce(String) -> String) {
        self.write(CONFIG, edit(self.read(CONFIG)));
    }

    /// Adds lines to a section of the config, which is made if need be. `""` is the top.
    pub fn set(&self, section: &str, lines: &str) {
        let header = format!("\n[{section}]");
        self.edit_config(|text| match text.split_once(&header) {
            _ if section.is_empty() => format!("{lines}\n{text}"),
            Some((before, after)) => format!("{before}{header}\n{lines}\n{after}"),
            None => format!("{text}{header}\n{lines}\n"),
        });
    }

    /// The address in a section's `listen`.
    pub fn address(&self, section: &str) -> String {
        let config: toml::Table = self.read(CONFIG).parse().unwrap();
        config[section]["listen"].as_str().unwrap().to_owned()
    }

    /// `rest` follows the ids, and may name a `role`.
    pub fn profile(&self, id: &str, isa_id: &str, rest: &str) {
        let role = if rest.contains("role = ") { "" } else { "role = \"utility\"\n" };
        self.write(
            &format!("partners/{id}.toml"),
            format!("{role}isa_qualifier = \"01\"\nisa_id = \"{isa_id}\"\n{rest}\n"),
        );
    }

    /// A profile on the folders `ID/in` and `ID/out`.
    pub fn folder_profile(&self, id: &str, isa_id: &str, rest: &str) {
        self.profile(id, isa_id, &format!("{rest}\n[folder]\ninbox = \"../{id}/in\"\noutbox = \"../{id}/out\""));
    }

    /// Runs a command in the site's folder.
    pub fn run(&self, arguments: &[&str]) -> Output {
        meterpost().current_dir(self.dir.path()).args(arguments).output().unwrap()
    }

    /// What a command that must succeed prints with `--json`.
    pub fn json(&self, arguments: &[&str]) -> Value {
        let output = self.run(&[arguments, &["--json"]].concat());
        assert!(output.status.success(), "{}", stderr(&output));
        serde_json::from_slice(&output.stdout).unwrap()
    }

    pub fn start(&mut self) {
        self.spawn(&[]);
        until("/readyz", || {
            assert!(self.daemon.as_mut().unwrap().try_wait().unwrap().is_none(), "the daemon did not start");
            self.is_ready().then_some(())
        });
    }

    pub fn is_ready(&self) -> bool {
        let answer = self.client.get(format!("http://{}/readyz", self.address("admin"))).send();
        answer.is_ok_and(|answer| answer.status().is_success())
    }

    /// Starts the daemon with more in its environment, and does not wait for it.
    pub fn spawn(&mut self, environment: &[(&str, &str)]) {
        let log = File::options().create(true).append(true).open(self.path("log")).unwrap();
        let mut command = meterpost();
        command.current_dir(self.dir.path()).arg("run").envs(environment.iter().copied()).stderr(log);
        self.daemon = Some(command.spawn().unwrap());
    }

    /// `kill -9`.
    pub fn kill(&mut self) {
        if let Some(mut daemon) = self.daemon.take() {
            daemon.kill().unwrap();
            daemon.wait().unwrap();
        }
    }

    /// SIGTERM, which must end in status 0.
    pub fn stop(&mut self) {
        self.signal(Signal::TERM);
        assert!(self.daemon.take().unwrap().wait().unwrap().success());
    }

    /// SIGHUP. Returns once the log says how it went.
    pub fn reload(&self) {
        let reloads =
            || ["reloaded", "the reload changed nothing"].map(|words| self.read("log").matches(words).count());
        let before = reloads();
        self.signal(Signal::HUP);
        until("the reload", || (reloads() != before).then_some(()));
    }

    fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(self.daemon.as_ref().unwrap()), signal).unwrap();
    }

    /// A request with the admin token. `route` follows `/api/v1/`.
    pub fn api(&self, method: Method, route: &str) -> RequestBuilder {
        let url = format!("http://{}/api/v1/{route}", self.address("admin"));
        self.client.request(method, url).bearer_auth(self.read("config/admin.token").trim())
    }

    pub fn text(&self, route: &str) -> String {
        let answer = self.api(Method::GET, route).send().unwrap();
        assert!(answer.status().is_success(), "{route}: {:?}", answer.text());
        answer.text().unwrap()
    }

    pub fn get(&self, route: &str) -> Value {
        serde_json::from_str(&self.text(route)).unwrap()
    }

    pub fn depth(&self, partner: &str, queue: &str) -> u64 {
        let rows = self.get("queues");
        let rows = rows.as_array().unwrap().iter().filter(|row| row["partner"] == partner && row["queue"] == queue);
        rows.map(|row| row["ready"].as_u64().unwrap() + row["leased"].as_u64().unwrap()).sum()
    }

    /// Waits until a queue holds `count` entries, and fails if it holds more.
    #[track_caller]
    pub fn expect(&self, partner: &str, queue: &str, count: u64) {
        let depth = until(&format!("{count} in {partner}/{queue}"), || {
            Some(self.depth(partner, queue)).filter(|n| *n >= count)
        });
        assert_eq!(depth, count, "entries in {partner}/{queue}");
    }

    pub fn lease(&self, partner: &str, queue: &str) -> Vec<Value> {
        let route = format!("queues/{partner}/{queue}/lease?max=1000&seconds=600");
        self.api(Method::POST, &route).send().unwrap().error_for_status().unwrap().json().unwrap()
    }

    /// The finished files in a folder, in the order of their names.
    pub fn files(&self, folder: &str) -> Vec<String> {
        let names = fs::read_dir(self.path(folder)).into_iter().flatten().map(|entry| entry.unwrap().file_name());
        let mut names: Vec<String> =
            names.map(|name| name.into_string().unwrap()).filter(|it| !it.starts_with('.')).collect();
        names.sort();
        names.iter().map(|name| self.read(&format!("{folder}/{name}"))).collect()
    }

    /// Waits until a folder holds `count` files or more.
    #[track_caller]
    pub fn wait_for_files(&self, folder: &str, count: usize) -> Vec<String> {
        until(&format!("{count} files in {folder}"), || Some(self.files(folder)).filter(|files| files.len() >= count))
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = self.read("log");
            let lines: Vec<&str> = log.lines().collect();
            eprintln!("the end of the daemon's log:\n{}", lines[lines.len().saturating_sub(40)..].join("\n"));
        }
    }
}
