//! Outputs are driven until they follow.

use super::*;

fn with_output(output: &str) -> Rig {
    start(
        &BOILER.replace(r#"{ topic = "boiler" }"#, output),
        &TempDir::new().unwrap(),
    )
}

#[tokio::test(start_paused = true)]
async fn a_command_that_nothing_confirms_is_repeated_every_minute() {
    let mut control = with_output("{ topic = \"boiler\", on = \"1\", off = \"0\" }\ninvert = true");
    assert_eq!(control.live(60, 1.0).await, ["boiler 0"]);
    assert_eq!(control.live(61, 1.0).await, ["boiler 0", "boiler 0"]);
    assert_eq!(control.shows("problem"), "OFF");
}

#[tokio::test(start_paused = true)]
async fn an_output_that_does_not_follow_is_retried_and_raises_problem() {
    let mut control = with_output(r#"{ topic = "boiler", state_topic = "state" }"#);
    control.hear("state", "OFF");
    assert_eq!(control.live(11, 1.0).await, ["boiler ON"; 3]);
    assert_eq!(control.shows("problem_detail"), "boiler cannot be switched");
    control.hear("state", "ON");
    assert_eq!(control.live(200, 1.0).await, [""; 0]);
    assert_eq!(control.shows("problem"), "OFF");
    control.hear("state", "OFF");
    assert_eq!(control.sent(), ["boiler ON"]);
}

#[tokio::test(start_paused = true)]
async fn a_topic_output_cannot_be_switched_while_the_broker_is_away() {
    let mut control = with_output(r#"{ topic = "boiler" }"#);
    control.live(1, 1.0).await;
    control.topics.set_connected(false);
    control.live(11, 1.0).await;
    assert_eq!(control.shows("problem"), "ON");
    control.topics.set_connected(true);
    assert_eq!(control.live(2, 1.0).await, ["boiler ON"]);
    assert_eq!(control.shows("problem"), "OFF");
}

#[tokio::test(start_paused = true)]
async fn a_charger_is_enabled_only_once_its_current_is_confirmed_and_its_watchdog_is_fed() {
    let charger = "current = { topic = \"amps\", state_topic = \"amps/state\" }\nmax_current = \"16 A\"\nphases = 1\nrewrite = \"30s\"";
    let mut control = start(
        &BOILER.replace("rated_power = \"2 kW\"", charger),
        &TempDir::new().unwrap(),
    );
    assert_eq!(control.live(1, 2.6).await, ["amps 10"]);
    control.hear("amps/state", "10.0");
    assert_eq!(control.sent(), ["boiler ON"]);
    assert_eq!(control.live(30, 4.9).await, ["amps 10", "boiler ON"]);
}

#[tokio::test(start_paused = true)]
async fn the_problem_output_follows_the_problem() {
    let mut control = start(
        &format!("problem_output = {{ topic = \"alarm\" }}{BOILER}"),
        &TempDir::new().unwrap(),
    );
    assert_eq!(control.sent(), ["alarm OFF"]);
    tokio::time::advance(31 * TICK).await;
    control.step();
    assert_eq!(control.sent(), ["boiler OFF", "alarm ON"]);
}
