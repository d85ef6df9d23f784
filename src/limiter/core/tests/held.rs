//! Meters that report only changes.

use super::*;

impl Rig {
    /// Lets `seconds` pass while the meters show `powers_w`.
    fn hold(&mut self, powers_w: &[f64], seconds: u64) {
        for _ in 0..seconds {
            for (meter, power_w) in powers_w.iter().enumerate() {
                self.limiter
                    .handle_reading(self.now, Measured::Power(meter), *power_w);
            }
            self.tick();
            self.pass(1);
        }
    }
}

fn on_change(meters: usize, loads_w: &[f64]) -> Rig {
    let gauge = Gauge {
        on_change: true,
        ..Gauge::default()
    };
    Rig::new(Settings {
        meters: vec![MeterKind::Power; meters],
        gauges: (0..meters)
            .map(|meter| (Measured::Power(meter), gauge.clone()))
            .collect(),
        ..settings(Method::ActivePower, loads_w)
    })
}

fn three_loads_on(meters: usize, rhythm_s: u64) -> Rig {
    let mut rig = on_change(meters, &[1000.0; 3]);
    for power_w in [100.0, 3100.0, 3101.0, 3102.0] {
        rig.hold(&[power_w, 0.0][..meters], rhythm_s);
    }
    assert_eq!(rig.released(), [true; 3]);
    rig
}

#[test]
fn a_value_at_rest_is_never_stale_and_is_booked() {
    let mut rig = on_change(1, &[]);
    rig.hold(&[2000.0], 451);
    assert_eq!(rig.limiter.problems().count(), 0);
    assert_eq!(rig.limiter.period().energy_wh.round(), 250.0);
}

#[test]
fn a_slow_meter_gets_until_its_next_report_to_show_a_shed() {
    let mut rig = three_loads_on(1, 30);
    rig.hold(&[5500.0], 30);
    assert_eq!(rig.released(), [true, true, false]);
}

#[test]
fn a_shed_that_a_quick_meter_does_not_show_is_followed_by_the_next() {
    let mut rig = three_loads_on(1, 4);
    rig.hold(&[5500.0], 13);
    assert_eq!(rig.released(), [true, false, false]);
}

#[test]
fn an_export_that_rests_at_zero_does_not_slow_the_limiter() {
    let mut rig = three_loads_on(2, 4);
    for power_w in 5500..5507 {
        rig.hold(&[power_w.into(), 0.0], 1);
    }
    assert_eq!(rig.released(), [true, false, false]);
}
