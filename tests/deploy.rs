//! The files of `deploy`: the unit, the Debian package and the add-on's start.
#![cfg(target_os = "linux")]

pub mod common;

use std::ffi::OsString;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread::JoinHandle;

use common::{Bridge, Broker, Output, PATIENCE, Site, free_port};
use serde_json::{Value, json};

const BINARY: &str = env!("CARGO_BIN_EXE_peakbridge");
const UNIT: &str = include_str!("../deploy/systemd/peakbridge.service");
const STARTER: &str = include_str!("../deploy/peakbridge.toml");
const ADD_ON: &str = include_str!("../deploy/home-assistant/config.yaml");

fn deploy(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("deploy")
        .join(name)
}

#[track_caller]
fn succeed(command: &mut Command) -> Output {
    let output = Output::of(command);
    assert_eq!(output.status, 0, "{output:?}");
    output
}

#[test]
fn the_starter_configuration_touches_no_bus_and_its_examples_are_valid() {
    let check = |config: &str| succeed(&mut Site::with(config).command(&["check"])).stdout;
    assert!(check(STARTER).contains("0 devices on 0 buses, no limiter"));

    let lines = STARTER.lines().map(|line| match line.strip_prefix("# ") {
        Some(example) if example.starts_with('[') || example.contains(" = ") => example,
        _ => line,
    });
    let uncommented = lines.collect::<Vec<_>>().join("\n");
    assert!(check(&uncommented).contains("1 device on 1 bus, a limiter"));
}

#[test]
fn the_bridge_tells_systemd_what_the_unit_waits_for_even_without_a_broker() {
    let site = Site::with(&Broker::stopped().section());
    let systemd = UnixDatagram::bind(site.path("notify")).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let hear = || {
        let mut buffer = [0; 256];
        let length = systemd.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..length]).trim().to_owned()
    };
    // The watchdog is for the process that systemd names, so the shell becomes the bridge.
    let mut bridge = site.spawn(
        Command::new("sh")
            .args(["-c", "WATCHDOG_PID=$$ exec \"$0\" run", BINARY])
            .current_dir(site.path(""))
            .env_clear()
            .env("STATE_DIRECTORY", site.path("state"))
            .env("NOTIFY_SOCKET", site.path("notify"))
            .env("WATCHDOG_USEC", "3000000"),
    );
    assert_eq!(
        [hear(), hear(), hear()],
        ["READY=1", "WATCHDOG=1", "WATCHDOG=1"]
    );
    bridge.signal("TERM");
    let last = std::iter::repeat_with(hear).find(|word| word != "WATCHDOG=1");
    assert_eq!(last.unwrap(), "STOPPING=1");
    assert_eq!(bridge.exit_status(), Some(0));
}

#[test]
#[ignore = "needs systemd"]
fn systemd_accepts_the_unit_and_rates_its_exposure_at_two_or_less() {
    let site = Site::default();
    site.write("test.service", UNIT.replace("/usr/bin/peakbridge", BINARY));
    let analyze = |args: &[&str]| {
        let mut command = Command::new("systemd-analyze");
        succeed(command.args(args).arg(site.path("test.service")))
    };
    // An unknown key is only a warning.
    let verified = analyze(&["verify", "--man=no"]);
    assert!(!verified.stderr.contains("test.service"), "{verified:?}");
    analyze(&["security", "--offline=true", "--threshold=20"]);
}

#[test]
#[ignore = "needs debhelper"]
fn the_package_holds_the_program_its_manual_and_a_conffile() {
    let site = Site::default();
    let built = succeed(
        Command::new(deploy("debian/build.sh"))
            .args(["--binary", BINARY, "--output", "out"])
            // Compressing a debug build takes a minute.
            .env("DPKG_DEB_COMPRESSOR_TYPE", "none")
            .current_dir(site.path("")),
    );
    succeed(
        Command::new("dpkg-deb")
            .args(["--raw-extract", built.stdout.trim(), "root"])
            .current_dir(site.path("")),
    );
    let root = site.path("root");
    for file in [
        "usr/lib/sysusers.d/peakbridge.conf",
        "usr/share/man/man1/peakbridge.1.gz",
        "usr/share/bash-completion/completions/peakbridge",
        "usr/share/doc/peakbridge/docs/install.md",
        "usr/share/doc/peakbridge/examples/node-red/log-to-csv.json",
    ] {
        assert!(root.join(file).is_file(), "{file}");
    }
    let read = |file| std::fs::read_to_string(root.join(file)).unwrap();
    assert_eq!(
        read("DEBIAN/conffiles"),
        "/etc/peakbridge/peakbridge.toml\n"
    );
    assert!(read("DEBIAN/control").contains("libc6 (>= "));
    assert!(read("DEBIAN/postinst").contains("try-restart 'peakbridge.service'"));
    succeed(
        Command::new(root.join("usr/bin/peakbridge"))
            .arg("check")
            .current_dir(root.join("etc/peakbridge")),
    );
}

#[test]
fn the_add_on_has_the_crates_version() {
    let line = format!("version: \"{}\"", env!("CARGO_PKG_VERSION"));
    assert!(ADD_ON.lines().any(|given| given == line), "{ADD_ON}");
}

#[test]
fn the_source_given_to_the_images_has_every_target_of_the_manifest() {
    let site = Site::default();
    succeed(Command::new(deploy("home-assistant/assemble.sh")).arg(site.path("add-on")));
    let manifest = Output::of(
        Command::new(env!("CARGO"))
            .args(["metadata", "--no-deps", "--offline", "--format-version=1"])
            .current_dir(site.path("add-on/source")),
    );
    assert_eq!(manifest.json()["packages"][0]["name"], "peakbridge");
}

/// Answers one request with each of `answers`, and then gives the requests.
fn supervisor(answers: Vec<(u16, Value)>) -> (u16, JoinHandle<Vec<String>>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let answer = move |(status, body)| {
        let (mut stream, _) = listener.accept().unwrap();
        let lines = BufReader::new(&stream).lines().map(Result::unwrap);
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        write!(stream, "HTTP/1.0 {status} -\r\n\r\n{body}").unwrap();
        head.join("\n")
    };
    let requests = std::thread::spawn(|| answers.into_iter().map(answer).collect());
    (port, requests)
}

/// Starts the assembled add-on as its image does, with `site` as both of its folders.
fn start_add_on(site: &Site, supervisor_broker: bool, supervisor_port: u16) -> Bridge {
    succeed(Command::new(deploy("home-assistant/assemble.sh")).arg(site.path("add-on")));
    let options = json!({ "supervisor_broker": supervisor_broker, "log_level": "info" });
    site.write("options.json", options.to_string());
    let mut path = OsString::from(Path::new(BINARY).parent().unwrap());
    path.extend([":".into(), std::env::var_os("PATH").unwrap()]);
    site.spawn(
        Command::new("sh")
            .args([site.path("add-on/run.sh"), site.path(""), site.path("")])
            .arg(format!("http://127.0.0.1:{supervisor_port}"))
            .env_clear()
            .env("PATH", path)
            .env("SUPERVISOR_TOKEN", "test-token"),
    )
}

#[test]
#[ignore = "needs mosquitto, curl and jq"]
fn the_add_on_waits_for_the_supervisors_broker_and_logs_in_with_its_password() {
    const PASSWORD: &str = r#"0 "a\n' $HOME `b` @:/ü"#;
    let site = Site::default();
    let passwords = site.path("passwords");
    succeed(
        Command::new("mosquitto_passwd")
            .args(["-b", "-c"])
            .arg(&passwords)
            .args(["addons", PASSWORD]),
    );
    let broker = Broker::mosquitto(&format!(
        "allow_anonymous false\npassword_file {}",
        passwords.display()
    ));
    let login = json!({
        "host": "127.0.0.1", "port": broker.port, "ssl": false, "username": "addons", "password": PASSWORD,
    });
    let (port, requests) = supervisor(vec![
        (400, json!({ "result": "error" })),
        (200, json!({ "result": "ok", "data": login })),
    ]);

    let mut add_on = start_add_on(&site, true, port);
    add_on.expect_log("waiting for a broker");
    add_on.expect_log("connected to");
    for request in requests.join().unwrap() {
        assert!(request.starts_with("GET /services/mqtt "), "{request}");
        assert!(request.contains("Authorization: Bearer test-token"));
    }
    let written = std::fs::read_to_string(site.path("peakbridge.toml")).unwrap();
    assert_eq!(written, STARTER);
    assert!(!add_on.log().contains(PASSWORD));
    add_on.stop();
}

#[test]
#[ignore = "needs jq"]
fn the_add_on_can_use_the_files_broker_and_keeps_its_state_in_the_data_folder() {
    let broker = Broker::start();
    let site = Site::with(&format!(
        "state_dir = \"elsewhere\"\n{}[limiter]\nsetpoint = \"5 kW\"\npower = {{ topic = \"meter\" }}",
        broker.section()
    ));
    let client = broker.client();
    let mut add_on = start_add_on(&site, false, free_port());
    client.expect("peakbridge/limiter/availability", "online");
    add_on.stop();
    assert!(site.path("state/limiter.json").is_file());
}
