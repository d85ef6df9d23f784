//! The built binary, run in a folder of its own.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStderr, Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};

use tempfile::TempDir;

use super::{eventually, until};

/// Holds `peakbridge.toml`, the logs, and the state in `state/`.
pub struct Site {
    folder: TempDir,
    runs: AtomicUsize,
}

#[derive(Debug)]
pub struct Output {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

/// Killed when dropped. Its log is shown if the test fails.
pub struct Bridge {
    child: Child,
    log: PathBuf,
}

impl Default for Site {
    fn default() -> Self {
        Self {
            folder: TempDir::new().unwrap(),
            runs: AtomicUsize::new(0),
        }
    }
}

impl Site {
    pub fn with(config: &str) -> Self {
        let site = Self::default();
        site.configure(config);
        site
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn configure(&self, config: &str) {
        self.write("peakbridge.toml", config);
    }

    /// The binary with `args`, in this folder and without the user's settings.
    pub fn command(&self, args: &[&str]) -> Command {
        // `TEST_WRAPPER` runs it under a tool such as valgrind.
        let wrapper = std::env::var("TEST_WRAPPER").unwrap_or_default();
        let mut words = wrapper
            .split_whitespace()
            .chain([env!("CARGO_BIN_EXE_peakbridge")]);
        let mut command = Command::new(words.next().unwrap());
        command.args(words);
        for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("PEAKBRIDGE_")) {
            command.env_remove(name);
        }
        command
            .args(args)
            .current_dir(&self.folder)
            .env("STATE_DIRECTORY", self.path("state"));
        command.stdin(Stdio::null());
        command
    }

    /// Runs a command to its end. `-c` defaults to this folder's configuration.
    pub fn output(&self, args: &[&str]) -> Output {
        Output::of(&mut self.command(args))
    }

    pub fn run(&self) -> Bridge {
        self.spawn(&mut self.command(&["run"]))
    }

    pub fn spawn(&self, command: &mut Command) -> Bridge {
        self.spawn_with_stderr(command, None)
    }

    /// Standard error goes to `stderr`, or else to the log like standard output.
    pub fn spawn_with_stderr(
        &self,
        command: &mut Command,
        stderr: impl Into<Option<Stdio>>,
    ) -> Bridge {
        let log = self.path(&format!(
            "{}.log",
            self.runs.fetch_add(1, Ordering::Relaxed)
        ));
        let file = File::create(&log).unwrap();
        let child = command
            .stdout(file.try_clone().unwrap())
            .stderr(stderr.into().unwrap_or(file.into()))
            .spawn()
            .unwrap();
        Bridge { child, log }
    }
}

impl Output {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        Self {
            status: output.status.code().unwrap_or(-1),
            stdout: String::from_utf8_lossy(&output.stdout).into(),
            stderr: String::from_utf8_lossy(&output.stderr).into(),
        }
    }

    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        assert_eq!(self.status, 0, "{self:?}");
        serde_json::from_str(&self.stdout).unwrap()
    }

    /// Asserts the exit status, and that standard error mentions each of `causes`.
    #[track_caller]
    pub fn fails(&self, status: i32, causes: &[&str]) {
        assert_eq!(self.status, status, "{self:?}");
        for cause in causes {
            assert!(
                self.stderr.contains(cause),
                "no {cause:?} in:\n{}",
                self.stderr
            );
        }
    }
}

impl Bridge {
    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn take_stderr(&mut self) -> ChildStderr {
        self.child.stderr.take().unwrap()
    }

    /// Standard output and standard error so far.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.log).unwrap_or_default()).into()
    }

    #[track_caller]
    pub fn expect_log(&self, text: &str) {
        until(&format!("{text:?} in the log"), || {
            self.log().contains(text)
        });
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// Sends a signal such as `TERM`.
    pub fn signal(&self, name: &str) {
        signal(self.pid(), name);
    }

    /// Sends SIGTERM, and asserts a clean exit.
    #[track_caller]
    pub fn stop(&mut self) {
        self.signal("TERM");
        assert_eq!(self.exit_status(), Some(0));
    }

    #[track_caller]
    pub fn exit_status(&mut self) -> Option<i32> {
        eventually("the bridge to end", || self.child.try_wait().unwrap()).code()
    }

    /// As `kill -9`.
    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// What the process has open (Linux).
    pub fn descriptors(&self) -> Vec<PathBuf> {
        let entries = self.proc("fd").read_dir().unwrap();
        entries
            .filter_map(|entry| entry.ok()?.path().read_link().ok())
            .collect()
    }

    /// A size in `/proc/PID/status`, such as `VmRSS` (Linux).
    pub fn memory_kib(&self, field: &str) -> u64 {
        let status = std::fs::read_to_string(self.proc("status")).unwrap();
        let line = status.lines().find(|line| line.starts_with(field)).unwrap();
        line.split_whitespace().nth(1).unwrap().parse().unwrap()
    }

    fn proc(&self, name: &str) -> PathBuf {
        Path::new("/proc").join(self.pid().to_string()).join(name)
    }
}

impl Drop for Bridge {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<&str> = log.lines().collect();
            eprintln!(
                "the bridge's log ends:\n{}",
                lines[lines.len().saturating_sub(60)..].join("\n")
            );
        }
    }
}

pub(super) fn signal(pid: u32, name: &str) {
    let kill = format!("kill -{name} {pid}");
    let status = Command::new("sh").args(["-c", &kill]).status();
    assert!(status.unwrap().success());
}
