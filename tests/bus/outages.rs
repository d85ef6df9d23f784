//! Links, blocks and devices that go away and return.

use super::*;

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
    let meter = Handle::live(IotMeter::firmware().with_all_blocks());
    let server = Server::builder().gateway(&meter).tcp(0).unwrap();
    let rig = Rig::start(&format!(
        "[bus.b]\ntcp = \"{}\"\n[device.d]\nprofile = \"iotmeter\"\npoll = \"205ms\"",
        server.address()
    ));
    rig.client.expect("peakbridge/d/availability", "online");
    for amperes in 10..14 {
        let connections = server.connections();
        // The limit sinks through the gap between two polls, so that the close races a poll, as
        // the firmware's 5 s races the manual's 5 s poll.
        let mut limit = Duration::from_millis(205);
        until("an idle close", || {
            limit = limit.mul_f64(0.999);
            meter.with(|meter| *meter = meter.clone().with_idle_close(Some(limit)));
            server.connections() > connections
        });
        rig.client
            .set("peakbridge/d/breaker_current", &amperes.to_string());
        assert_eq!(meter.with(|meter| meter.setting(1004)), Some(amperes));
    }
    assert_eq!(rig.client.history("peakbridge/d/availability"), ["online"]);
    assert_eq!(rig.client.history("peakbridge/d/modbus_errors"), ["0"]);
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
