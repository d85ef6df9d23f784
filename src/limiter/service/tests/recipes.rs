//! Each recipe of the manual, against messages in its product's documented form.

use serde::Deserialize;

use super::*;

const RECIPES: &str = include_str!("../../../../docs/recipes.md");
const EXCHANGES: &str = include_str!("../../../../tests/fixtures/recipes.jsonl");

type Messages = Vec<(String, String)>;

#[derive(Deserialize)]
struct Exchange {
    heading: String,
    readings: Messages,
    power_w: f64,
    loads: Vec<Switching>,
}

/// A load's commands, and the state that follows each.
#[derive(Deserialize)]
struct Switching {
    name: String,
    on: Messages,
    on_state: Messages,
    off: Messages,
    off_state: Messages,
}

/// The block under `heading`, as the body of `[limiter]`.
fn recipe(heading: &str) -> String {
    let (_, section) = RECIPES.split_once(&format!("# {heading}\n")).unwrap();
    let block = section.split("```").nth(1).unwrap();
    block
        .replace("toml\n[limiter]", "")
        .replace("[limiter.", "[")
}

impl Rig {
    fn hear_all(&mut self, messages: &[(String, String)]) {
        for (topic, payload) in messages {
            self.hear(topic, payload);
        }
    }

    /// Each command must come alone, after the state that confirms the one before.
    async fn force(&mut self, load: &str, force: &str, commands: &Messages, states: &Messages) {
        self.command(&format!("{load}_override"), force)
            .await
            .unwrap();
        for (command, (topic, payload)) in commands.iter().zip(states) {
            assert_eq!(self.topics.take_outgoing(), std::slice::from_ref(command));
            self.hear(topic, payload);
        }
        assert_eq!(
            self.shows(&format!("{load}_released")),
            force.to_uppercase()
        );
    }
}

#[tokio::test(start_paused = true)]
async fn every_recipe_reads_its_meter_and_switches_its_loads() {
    assert_eq!(
        EXCHANGES.lines().count(),
        RECIPES.matches("```toml").count()
    );
    for line in EXCHANGES.lines() {
        let exchange: Exchange = serde_json::from_str(line).unwrap();
        println!("{}", exchange.heading);
        let mut control = start(&recipe(&exchange.heading), &TempDir::new().unwrap());
        for load in &exchange.loads {
            control
                .command(&format!("{}_override", load.name), "off")
                .await
                .unwrap();
            control.hear_all(&load.off_state);
        }
        control.hear_all(&exchange.readings);
        assert_eq!(control.shows("power"), exchange.power_w.to_string());
        control.wait(6).await;
        control.sent();
        for load in &exchange.loads {
            control
                .force(&load.name, "on", &load.on, &load.on_state)
                .await;
            control
                .force(&load.name, "off", &load.off, &load.off_state)
                .await;
        }
        control.wait(15).await;
        assert_eq!(control.shows("problem_detail"), "no problem");
    }
}
