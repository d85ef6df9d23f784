//! Whether the bridge is doing its job.

use serde_json::json;

use super::Status;

/// Why it is not; empty if it is. One silent device among others is no reason: a wallbox that is
/// switched off for the winter must not hide a real failure, or get the bridge restarted.
pub(super) fn reasons(status: &Status) -> Vec<&'static str> {
    let all_silent = !status.devices.is_empty() && status.devices_that_are(true).next().is_none();
    let limiter = status.limiter.as_ref();
    let blind = limiter.is_some_and(|(_, snapshot)| snapshot.borrow().power_w.is_none());
    let checks = [
        (!status.is_connected(), "the broker is not connected"),
        (all_silent, "no device answers"),
        (blind, "the limiter has no reading from its meter"),
    ];
    let failed = checks.into_iter().filter(|(failed, _)| *failed);
    failed.map(|(_, reason)| reason).collect()
}

pub(super) fn json(status: &Status, reasons: &[&str]) -> serde_json::Value {
    json!({
        "ok": reasons.is_empty(),
        "reasons": reasons,
        "devices_online": status.devices_that_are(true).count(),
        "devices_offline": status.devices_that_are(false).count(),
    })
}
