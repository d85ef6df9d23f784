//! Times `peakbridge replay` on a generated month and year of 10 s samples.
//!
//! `cargo bench --bench replay`. The month is there to show that memory does not grow.

use std::fs::File;
use std::io::{BufWriter, Result, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use jiff::Span;

const CONFIG: &str = r#"
timezone = "Europe/Vienna"
[limiter]
setpoint = "5 kW"
[limiter.load]
boiler = { rated_power = "2 kW", priority = 1 }
heater = { rated_power = "1.5 kW", priority = 2 }
car = { rated_power = "3 kW", priority = 3 }
"#;

/// A noisy base load, and appliances that come and go.
fn generate(path: &Path, days: usize) -> Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    let mut random = fastrand::Rng::with_seed(1);
    let mut appliances = [
        (150.0, false),
        (800.0, false),
        (2000.0, false),
        (2500.0, false),
    ];
    writeln!(file, "time,power_w")?;
    let start = jiff::civil::date(2025, 1, 1).at(0, 0, 0, 0);
    for time in start.series(Span::new().seconds(10)).take(days * 8640) {
        let mut power_w = 250.0 + 100.0 * random.f64();
        for (rated_w, on) in &mut appliances {
            *on ^= random.f64() < if *on { 0.02 } else { 0.003 };
            power_w += if *on { *rated_w } else { 0.0 };
        }
        writeln!(file, "{time}Z,{power_w:.1}")?;
    }
    file.flush()
}

/// Linux only.
fn peak_memory_kib(pid: u32) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let line = status.lines().find(|line| line.starts_with("VmHWM"))?;
    line.split_whitespace().nth(1)?.parse().ok()
}

/// The processor time of all finished children, which other load disturbs less. Linux only.
fn children_cpu_s() -> Option<f64> {
    let stat = std::fs::read_to_string("/proc/self/stat").ok()?;
    let ticks = stat.rsplit_once(')')?.1.split_whitespace().skip(13).take(2);
    ticks
        .map(|ticks| Some(ticks.parse::<f64>().ok()? / 100.0))
        .sum()
}

fn measure(folder: &Path, days: usize, method: &str) -> Result<()> {
    let (started, cpu_before_s) = (Instant::now(), children_cpu_s());
    let mut child = Command::new(env!("CARGO_BIN_EXE_peakbridge"))
        .args(["replay", "data.csv", "--json", "--method", method])
        .current_dir(folder)
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()?;
    let mut memory_kib = None;
    while child.try_wait()?.is_none() {
        memory_kib = peak_memory_kib(child.id()).or(memory_kib);
        std::thread::sleep(Duration::from_millis(5));
    }
    let seconds = started.elapsed().as_secs_f64();
    let output = child.wait_with_output()?;
    assert!(output.status.success(), "{output:?}");
    let report: serde_json::Value = serde_json::from_slice(&output.stdout)?;
    assert_eq!(report["methods"][method]["periods"], days * 96);
    let memory = memory_kib.map_or("?".into(), |kib| format!("{:.1}", kib / 1024.0));
    let cpu = children_cpu_s()
        .zip(cpu_before_s)
        .map_or("?".into(), |(after, before)| {
            format!("{:.2}", after - before)
        });
    println!("{days:3} days  {method:12}  {seconds:5.2} s elapsed  {cpu} s CPU  {memory} MiB");
    Ok(())
}

fn main() -> Result<()> {
    // `cargo test --all-targets` runs this too, unoptimised and without the flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return Ok(());
    }
    let folder = tempfile::tempdir()?;
    std::fs::write(folder.path().join("peakbridge.toml"), CONFIG)?;
    for days in [30, 365] {
        generate(&folder.path().join("data.csv"), days)?;
        for method in ["integrating", "estimator", "active_power", "predictive"] {
            measure(folder.path(), days, method)?;
        }
    }
    Ok(())
}
