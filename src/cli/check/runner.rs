//! Runs each form of the program as a child process, since a wrong one may never end.

use crate::run::TRAP_STATUS;
use anyhow::{Context, Result, bail};
use rufus::host::{Behaviour, ScratchFolder};
use std::ffi::OsString;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};

/// Stands for the module's path in a command.
pub const MODULE: &str = "{}";

pub struct Runner {
    command: Vec<OsString>,
    folder: ScratchFolder,
    timeout: Option<Duration>,
    /// The time and the output's size of the first run, which is the generic one. They bound the later runs.
    first: Option<(Duration, u64)>,
}

impl Runner {
    pub fn new(command: Vec<OsString>, stdin: Option<&Path>, timeout: Option<Duration>) -> Result<Self> {
        let folder = ScratchFolder::new_in(&std::env::temp_dir()).context("cannot make a temporary folder")?;
        let runner = Self { command, folder, timeout, first: None };
        // It may be a pipe, which could be read only once.
        let input = stdin.map(|path| fs::read(path).with_context(|| format!("cannot read {}", path.display())));
        fs::write(runner.path("stdin"), input.transpose()?.unwrap_or_default())?;
        Ok(runner)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn run(&mut self, wasm: &[u8]) -> Result<Behaviour> {
        let start = Instant::now();
        let status = self.wait(self.start(wasm)?, start)?;
        let (stdout, mut stderr) = (fs::read(self.path("stdout"))?, fs::read(self.path("stderr"))?);
        if self.first.is_none() {
            let Some(status) = status else { bail!("the generic program did not end within --timeout") };
            // Two runs that `rufus run` refuses are alike, but show nothing.
            let refusal = format!("error: {}: ", self.path("program.wasm").display());
            if let Some(why) = stderr.strip_prefix(refusal.as_bytes()).filter(|_| !status.success()) {
                bail!("cannot run it: {}", String::from_utf8_lossy(why).trim_end());
            }
            self.first = Some((start.elapsed(), self.output_size()));
        }
        let ending = match status.map(|status| (status, status.code())) {
            None => return Ok(Behaviour { ending: "it does not end".to_owned(), ..Behaviour::default() }),
            Some((_, Some(code))) if code == i32::from(TRAP_STATUS) => {
                // A backtrace names other functions in specialized code.
                stderr.clear();
                "a trap".to_owned()
            }
            Some((_, Some(code))) => format!("exit status {code}"),
            Some((status, None)) => status.to_string(),
        };
        Ok(Behaviour { ending, stdout, stderr })
    }

    fn start(&self, wasm: &[u8]) -> Result<Child> {
        let module = self.path("program.wasm");
        fs::write(&module, wasm).context("cannot write a temporary file")?;
        let mut words = self.command.clone();
        if let Some(word) = words.iter_mut().find(|word| word.to_string_lossy().contains(MODULE)) {
            *word = word.to_string_lossy().replace(MODULE, &module.to_string_lossy()).into();
        }
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]).stdin(File::open(self.path("stdin"))?);
        command.stdout(File::create(self.path("stdout"))?).stderr(File::create(self.path("stderr"))?);
        command.spawn().with_context(|| format!("cannot run {}", words[0].display()))
    }

    /// `None` if it had to be stopped.
    fn wait(&self, mut child: Child, start: Instant) -> Result<Option<ExitStatus>> {
        let timeout = self.timeout.or(self.first.map(|(time, _)| Duration::from_secs(10) + 10 * time));
        loop {
            if let Some(status) = child.try_wait()? {
                return Ok(Some(status));
            }
            let floods = self.first.is_some_and(|(_, size)| self.output_size() > 2 * size + (16 << 20));
            if floods || timeout.is_some_and(|timeout| start.elapsed() > timeout) {
                child.kill()?;
                child.wait()?;
                return Ok(None);
            }
            std::thread::sleep(Duration::from_millis(2));
        }
    }

    fn output_size(&self) -> u64 {
        ["stdout", "stderr"].iter().flat_map(|name| fs::metadata(self.path(name))).map(|file| file.len()).sum()
    }
}
