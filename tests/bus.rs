//! Faults on the wire, over each transport.

pub mod common;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use common::{Broker, Rig, Site, until};
use peakbridge::simulator::{Bank, Ecap, Fault, Handle, IotMeter, Line, Logged, Request, Server};

const TIMEOUT: Duration = Duration::from_millis(400);

/// Two blocks of equal length, which an RTU reply cannot tell apart, and one setting.
const PROFILE: &str = r#"
[point]
first = { address = 0 }
second = { address = 100 }
setting = { address = 200, access = "read_write", group = "setting" }
order = { address = 201, access = "write" }
"#;

#[derive(Clone, Copy, Debug)]
enum Transport {
    Serial,
    RtuOverTcp,
    Tcp,
}

enum Wire {
    Pty(Server<PathBuf>),
    Socket(Server),
}

impl Wire {
    fn set_faults(&self, hook: impl FnMut(&Request) -> Option<Fault> + Send + 'static) {
        match self {
            Self::Pty(server) => server.set_faults(hook),
            Self::Socket(server) => server.set_faults(hook),
        }
    }

    fn requests(&self) -> Vec<Logged> {
        match self {
            Self::Pty(server) => server.requests(),
            Self::Socket(server) => server.requests(),
        }
    }

    #[track_caller]
    fn await_requests(&self, more: usize) {
        let goal = self.requests().len() + more;
        until("more requests", || self.requests().len() >= goal);
    }

    /// Spoils the next read of the first block, and waits until polls have gone on.
    #[track_caller]
    fn spoil(&self, fault: Fault) {
        let (mut fault, spoiled) = (Some(fault), Arc::new(AtomicUsize::new(0)));
        let since = spoiled.clone();
        self.set_faults(move |request| {
            since.fetch_add(
                usize::from(fault.is_none() && request.address == 0),
                Ordering::SeqCst,
            );
            fault.take_if(|_| request.address == 0)
        });
        until("polls after the fault", || {
            spoiled.load(Ordering::SeqCst) >= 8
        });
    }
}

fn bank() -> Handle<Bank> {
    let bank = Handle::live(Bank::new(256));
    bank.poke(0, &[111]);
    bank.poke(100, &[222]);
    bank
}

fn device(name: &str, unit: u8) -> String {
    format!("[device.{name}]\nprofile = \"./own.toml\"\nunit = {unit}\npoll = \"50ms\"\n")
}

fn rig(config: &str) -> Rig {
    let site = Site::default();
    site.write("own.toml", PROFILE);
    Rig::start_in(site, Broker::start(), config)
}

fn serial_bus(server: &Server<PathBuf>) -> String {
    format!(
        "[bus.b]\nserial = {:?}\ntimeout = \"400ms\"\n",
        server.path()
    )
}

fn start(transport: Transport, line: Line) -> (Rig, Wire) {
    let builder = Server::builder().unit(1, &bank()).line(line);
    let socket = |key, server: Server| {
        (
            format!(
                "[bus.b]\n{key} = \"{}\"\ntimeout = \"400ms\"\n",
                server.address()
            ),
            Wire::Socket(server),
        )
    };
    let (bus, wire) = match transport {
        Transport::Serial => builder
            .pty()
            .map(|server| (serial_bus(&server), Wire::Pty(server)))
            .unwrap(),
        Transport::RtuOverTcp => socket("rtu_over_tcp", builder.rtu_over_tcp(0).unwrap()),
        Transport::Tcp => socket("tcp", builder.tcp(0).unwrap()),
    };
    let rig = rig(&(bus + &device("d", 1)));
    rig.client.expect("peakbridge/d/setting", "0");
    (rig, wire)
}

#[track_caller]
fn assert_undisturbed(rig: &Rig) {
    rig.client.set("peakbridge/d/setting", "1");
    assert_eq!(rig.client.history("peakbridge/d/first"), ["111"]);
    assert_eq!(rig.client.history("peakbridge/d/second"), ["222"]);
    assert_eq!(rig.client.history("peakbridge/d/availability"), ["online"]);
}

fn errors(rig: &Rig) -> u32 {
    rig.client
        .last("peakbridge/d/modbus_errors")
        .map_or(0, |count| count.parse().unwrap())
}

fn late_replies_never_pass_under_another_name(transport: Transport) {
    let (rig, wire) = start(transport, Line::default());
    // The second comes after the wait that follows a timeout, during the next read.
    for lateness in [1.2, 2.4] {
        wire.spoil(Fault::Late(TIMEOUT.mul_f64(lateness)));
    }
    assert_undisturbed(&rig);
    assert!(errors(&rig) >= 2);
}

fn bad_frames_are_dropped_and_counted(transport: Transport) {
    let (rig, wire) = start(transport, Line::default());
    for fault in [
        Fault::WrongUnit,
        Fault::WrongFunction,
        Fault::WrongLength,
        Fault::BadCrc,
        Fault::Truncated,
    ] {
        let before = errors(&rig);
        wire.spoil(fault.clone());
        until(&format!("{fault:?} to be counted"), || {
            errors(&rig) > before
        });
    }
    wire.spoil(Fault::Disconnect);
    wire.spoil(Fault::Noise(vec![0x00, 0x01, 0x03, 0x02, 0xFF]));
    wire.spoil(Fault::SingleBytes(Duration::from_millis(3)));
    assert_undisturbed(&rig);
}

macro_rules! on_every_transport {
    ($($test:ident),*) => {$(
        mod $test {
            use super::Transport;

            #[test]
            fn serial() {
                super::$test(Transport::Serial);
            }

            #[test]
            fn rtu_over_tcp() {
                super::$test(Transport::RtuOverTcp);
            }

            #[test]
            fn tcp() {
                super::$test(Transport::Tcp);
            }
        }
    )*};
}

on_every_transport!(
    late_replies_never_pass_under_another_name,
    bad_frames_are_dropped_and_counted
);

#[test]
fn values_are_read_when_every_reply_is_behind_noise_or_in_single_bytes() {
    for fault in [
        Fault::Noise(vec![0xFF, 0x01, 0x03, 0x00]),
        Fault::SingleBytes(Duration::from_millis(3)),
    ] {
        let server = Server::builder().unit(1, &bank()).pty().unwrap();
        server.set_faults(move |_| Some(fault.clone()));
        let site = Site::with(&(serial_bus(&server) + &device("d", 1)));
        site.write("own.toml", PROFILE);
        assert_eq!(
            site.output(&["read", "--json"]).json()["d"]["second"]["value"],
            222
        );
    }
}

#[test]
fn an_echo_is_never_taken_for_the_device() {
    let echoing = Line {
        echo: true,
        ..Line::default()
    };
    let server = Server::builder()
        .unit(1, &bank())
        .line(echoing)
        .pty()
        .unwrap();
    let site = Site::default();
    site.write("own.toml", PROFILE);
    site.write(
        "order.toml",
        "[point]\norder = { address = 201, access = \"write\" }",
    );
    let blind = "[device.blind]\nprofile = \"./order.toml\"\nunit = 8\n";
    let devices = device("present", 1) + &device("absent", 9) + blind;

    site.configure(&format!("{}echo = true\n{devices}", serial_bus(&server)));
    assert_eq!(
        site.output(&["read", "present", "--json"]).json()["present"]["first"]["value"],
        111
    );
    assert_eq!(
        site.output(&["write", "present", "setting", "5"]).stdout,
        "present/setting = 5\n"
    );
    site.output(&["write", "absent", "setting", "5"])
        .fails(1, &["no reply"]);
    site.output(&["write", "blind", "order", "5"])
        .fails(1, &["no reply"]);

    site.configure(&(serial_bus(&server) + &devices));
    site.output(&["read", "absent"])
        .fails(1, &["absent (unit 9 on b)", "echo = true"]);
    site.output(&["write", "absent", "order", "5"])
        .fails(1, &["echo = true"]);
}

#[test]
fn a_unit_that_needs_its_silence_misses_no_request() {
    let strict = Line {
        baud: 9600,
        needs_silence: true,
        ..Line::default()
    };
    let server = Server::builder()
        .unit(1, &bank())
        .unit(2, &bank())
        .line(strict)
        .pty()
        .unwrap();
    let rig = rig(&(serial_bus(&server) + &device("d", 1) + &device("e", 2)));
    until("200 requests", || server.requests().len() > 200);
    assert_undisturbed(&rig);
    assert_eq!(server.ignored_frames(), 0);
}

#[test]
fn an_adapter_may_be_absent_at_start_and_be_unplugged_and_return() {
    let rig = rig(&format!(
        "[bus.b]\nserial = \"./adapter\"\n{}",
        device("d", 1)
    ));
    rig.client.expect("peakbridge/d/availability", "offline");
    rig.bridge.expect_log("plugged in");
    let terminals = || {
        rig.bridge
            .descriptors()
            .iter()
            .filter(|path| path.starts_with("/dev/pts"))
            .count()
    };
    for reading in [5, 6] {
        let bank = bank();
        bank.poke(0, &[reading]);
        let server = Server::builder().unit(1, &bank).pty().unwrap();
        std::os::unix::fs::symlink(server.path(), rig.site.path("adapter")).unwrap();
        rig.client.expect("peakbridge/d/availability", "online");
        assert_eq!(
            rig.client.last("peakbridge/d/first"),
            Some(reading.to_string())
        );
        assert_eq!(terminals(), 1);
        std::fs::remove_file(rig.site.path("adapter")).unwrap();
        drop(server);
        rig.client.expect("peakbridge/d/availability", "offline");
        assert_eq!(terminals(), 0);
    }
}

#[test]
fn a_silent_unit_costs_the_others_one_backed_off_probe_and_recovers() {
    let server = Server::builder()
        .unit(1, &bank())
        .unit(2, &bank())
        .unit(3, &bank())
        .pty()
        .unwrap();
    let rig = rig(&[
        serial_bus(&server),
        device("d", 1),
        device("e", 2),
        device("f", 3),
    ]
    .concat());
    rig.client.expect("peakbridge/e/availability", "online");
    server.set_faults(|request| (request.unit == 2).then_some(Fault::Silence));
    rig.client.expect("peakbridge/e/availability", "offline");
    server.clear_log();
    let probes = || {
        server
            .requests()
            .into_iter()
            .filter(|request| request.unit == 2)
            .collect::<Vec<_>>()
    };
    until("three probes", || probes().len() >= 3);
    for pair in probes().windows(2) {
        assert!(pair[1].at - pair[0].at >= Duration::from_secs(1));
        let between = |request: &&Logged| (pair[0].at..pair[1].at).contains(&request.at);
        assert!(
            server
                .requests()
                .iter()
                .filter(between)
                .filter(|request| request.unit == 3)
                .count()
                >= 4
        );
    }
    server.clear_faults();
    rig.client.expect("peakbridge/e/availability", "online");
    assert_undisturbed(&rig);
    assert_eq!(rig.bridge.log().matches("is offline").count(), 1);
}

#[test]
fn old_firmware_loses_only_its_optional_points_and_the_log_says_so_once() {
    for refusal in [Fault::Exception(2), Fault::Exception(3), Fault::Silence] {
        let server = Server::builder()
            .unit(1, &Handle::live(Ecap::old_firmware()))
            .tcp(0)
            .unwrap();
        server.set_faults(move |request| {
            (320..900)
                .contains(&request.address)
                .then(|| refusal.clone())
        });
        let rates = "poll = \"50ms\"\npoll_logs = \"50ms\"\npoll_harmonics = \"50ms\"";
        let rig = Rig::start(&format!(
            "[bus.b]\ntcp = \"{}\"\n[device.d]\nprofile = \"ecap\"\nunit = 1\n{rates}",
            server.address()
        ));
        for point in [
            "power_total_peak",
            "thd_current_l1",
            "harmonic_voltage_l3_l1_20",
        ] {
            rig.client.expect(&format!("peakbridge/d/{point}"), "None");
        }
        Wire::Socket(server).await_requests(30);
        assert_eq!(rig.client.last("peakbridge/d/power_total").unwrap(), "6000");
        assert_eq!(rig.bridge.log().matches("voltage_l1_peak").count(), 1);
        assert_eq!(rig.client.history("peakbridge/d/availability"), ["online"]);
    }
}

#[test]
fn a_block_that_stops_answering_turns_unknown_while_its_device_stays_online() {
    let (rig, wire) = start(Transport::Tcp, Line::default());
    wire.set_faults(|request| (request.address == 100).then_some(Fault::Silence));
    rig.client.expect("peakbridge/d/second", "None");
    wire.set_faults(|_| None);
    rig.client.expect("peakbridge/d/second", "222");
    assert_eq!(rig.client.history("peakbridge/d/availability"), ["online"]);
}

#[test]
fn a_server_that_closes_idle_connections_causes_no_flapping_and_loses_no_command() {
    // The poll rate races the idle limit, as the manual's 5 s poll races the firmware's 5 s.
    let meter = IotMeter::firmware()
        .with_all_blocks()
        .with_idle_close(Some(Duration::from_millis(200)));
    let meter = Handle::live(meter);
    let server = Server::builder().gateway(&meter).tcp(0).unwrap();
    let rig = Rig::start(&format!(
        "[bus.b]\ntcp = \"{}\"\n[device.d]\nprofile = \"iotmeter\"\npoll = \"205ms\"",
        server.address()
    ));
    for amperes in 10..14 {
        let connections = server.connections();
        until("an idle close", || server.connections() > connections);
        rig.client
            .set("peakbridge/d/breaker_current", &amperes.to_string());
        assert_eq!(meter.with(|meter| meter.setting(1004)), Some(amperes));
    }
    assert_eq!(rig.client.history("peakbridge/d/availability"), ["online"]);
    assert_eq!(rig.client.history("peakbridge/d/modbus_errors"), ["0"]);
}

#[test]
fn on_a_saturated_bus_a_command_goes_first_slow_points_are_read_and_the_log_warns_once() {
    let paced = Line {
        baud: 9600,
        paced: true,
        ..Line::default()
    };
    let builder = (1..=8).fold(Server::builder().line(paced), |builder, unit| {
        builder.unit(unit, &bank())
    });
    let server = builder.pty().unwrap();
    let devices: String = (1..=8)
        .map(|unit| device(&format!("d{unit}"), unit))
        .collect();
    let rig = rig(&(serial_bus(&server) + &devices));
    rig.client.expect("peakbridge/d8/setting", "0");
    rig.bridge
        .expect_log("is saturated: it can carry a poll of");

    // One long transaction, in which the command arrives behind seven waiting polls.
    let held = Arc::new(AtomicUsize::new(0));
    let holder = held.clone();
    server.clear_log();
    server.set_faults(move |request| {
        let first = request.unit == 1 && holder.fetch_add(1, Ordering::SeqCst) == 0;
        first.then_some(Fault::Late(Duration::from_millis(350)))
    });
    until("the long transaction", || held.load(Ordering::SeqCst) > 0);
    rig.client.set("peakbridge/d5/setting", "9");
    let requests = server.requests();
    let write = requests
        .iter()
        .position(|request| request.is_write())
        .unwrap();
    assert_eq!(requests[write - 1].unit, 1, "{requests:#?}");
    assert_eq!(rig.bridge.log().matches("saturated").count(), 1);
}

#[test]
fn a_dead_bus_does_not_hold_up_another() {
    let silent = Server::builder().tcp(0).unwrap();
    let working = Server::builder().unit(1, &bank()).rtu_over_tcp(0).unwrap();
    silent.set_faults(|_| Some(Fault::Silence));
    let rig = rig(&format!(
        "[bus.dead]\ntcp = \"{}\"\ntimeout = \"60s\"\n[bus.b]\nrtu_over_tcp = \"{}\"\n{}bus = \"dead\"\n{}bus = \"b\"",
        silent.address(),
        working.address(),
        device("e", 1),
        device("d", 1),
    ));
    Wire::Socket(working).await_requests(20);
    assert_eq!(rig.client.last("peakbridge/d/second").unwrap(), "222");
    assert_eq!(silent.requests().len(), 1);
}

#[test]
fn a_unit_that_is_always_far_too_late_never_yields_a_wrong_value() {
    let server = Server::builder().unit(1, &bank()).pty().unwrap();
    let site = Site::default();
    // A late reply to the first block arrives while the second, of another length, is open.
    let profile = r#"
        [point]
        a = { address = 50, type = "u32", block = "1" }
        b = { address = 0, block = "2" }
        c = { address = 100, block = "3" }
    "#;
    site.write("own.toml", profile);
    let config = (serial_bus(&server) + &device("d", 1)).replace("400ms", "100ms");
    let rig = Rig::start_in(site, Broker::start(), &config);
    rig.client.expect("peakbridge/d/c", "222");
    for _ in 0..2 {
        let mut late = 0;
        server.clear_log();
        server.set_faults(move |request| {
            late += u32::from(late > 0 || request.address == 50);
            (1..=2)
                .contains(&late)
                .then_some(Fault::Late(Duration::from_millis(250)))
        });
        until("polls after the late replies", || {
            server.requests().len() > 30
        });
    }
    for (point, value) in [("a", "0"), ("b", "111"), ("c", "222")] {
        let history = rig.client.history(&format!("peakbridge/d/{point}"));
        assert!(
            history.iter().all(|sent| sent == value || sent == "None"),
            "{point}: {history:?}"
        );
    }
}

#[test]
fn an_endless_stream_of_commands_does_not_stop_the_polls() {
    let (paced, bank) = (
        Line {
            baud: 9600,
            paced: true,
            ..Line::default()
        },
        bank(),
    );
    let server = Server::builder().unit(1, &bank).line(paced).pty().unwrap();
    let rig = rig(&(serial_bus(&server) + &device("d", 1)));
    rig.client.expect("peakbridge/d/setting", "0");
    until("a new value amid the commands", || {
        rig.client.publish("peakbridge/d/setting/set", "1");
        rig.client.publish("peakbridge/d/order/set", "1");
        if server.writes().len() > 10 {
            bank.poke(0, &[7]);
        }
        rig.client
            .last("peakbridge/d/first")
            .is_some_and(|value| value == "7")
    });
}

#[test]
fn after_an_outage_no_old_value_passes_for_a_present_one() {
    let (rig, wire) = start(Transport::Tcp, Line::default());
    wire.set_faults(|_| Some(Fault::Disconnect));
    rig.client.expect("peakbridge/d/availability", "offline");
    wire.set_faults(|request| (request.address != 100).then_some(Fault::Exception(6)));
    rig.client.expect("peakbridge/d/availability", "online");
    let last = |point| rig.client.last(&format!("peakbridge/d/{point}")).unwrap();
    assert_eq!(
        ["first", "second", "setting"].map(last),
        ["None", "222", "None"]
    );
}
