//! A scratch folder with its own `US_HOME`.

use std::fs;
use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use serde_json::Value;

pub struct Sandbox(tempfile::TempDir, Vec<(String, String)>);

pub struct Run {
    pub status: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap(), Vec::new())
    }

    pub fn with_variable(mut self, name: &str, value: &str) -> Self {
        self.1.push((name.into(), value.into()));
        self
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// `line` is split at spaces. A word that begins with `@` is a path under `testdata`.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_us"));
        command
            .args(line.split(' ').map(|word| word.strip_prefix('@').map_or(word.into(), testdata)));
        command.current_dir(self.0.path()).env("US_HOME", self.path("home")).envs(self.1.clone());
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn piped(&self, line: &str, input: &[u8]) -> Run {
        let mut child = self.command(line).spawn().unwrap();
        let _ = child.stdin.take().unwrap().write_all(input);
        let output = child.wait_with_output().unwrap();
        let stderr = String::from_utf8(output.stderr).unwrap();
        Run { status: output.status.code(), stdout: output.stdout, stderr }
    }

    #[track_caller]
    pub fn ok(&self, line: &str) -> Run {
        self.exits(0, line)
    }

    #[track_caller]
    pub fn exits(&self, status: i32, line: &str) -> Run {
        let run = self.piped(line, &[]);
        assert_eq!(run.status, Some(status), "us {line}: {}", run.stderr);
        run
    }

    /// The folders of the hosts that first use made.
    pub fn host_folders(&self) -> Vec<PathBuf> {
        let hosts = self.ok("hosts list --json").json();
        hosts
            .as_array()
            .unwrap()
            .iter()
            .map(|host| host["directory"].as_str().unwrap().into())
            .collect()
    }
}

impl Run {
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.stdout).unwrap()
    }

    pub fn text(&self) -> String {
        String::from_utf8(self.stdout.clone()).unwrap()
    }

    #[track_caller]
    pub fn says(&self, words: &str) -> &Self {
        assert!(self.stderr.contains(words), "{words:?} is not in: {}", self.stderr);
        self
    }
}

pub fn bytes(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

pub fn testdata(path: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../../testdata").join(path)
}

pub fn manifest(list: &str) -> Vec<Value> {
    let manifest: Value =
        serde_json::from_slice(&fs::read(testdata("us/manifest.json")).unwrap()).unwrap();
    manifest[list].as_array().unwrap().clone()
}
