//! What a command costs.

use std::io::{Read, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};

use crate::shell;

#[derive(Clone, Copy)]
pub struct Usage {
    /// In seconds, user and system together.
    pub cpu: f64,
    pub wall: f64,
    /// In MiB.
    pub peak: f64,
}

impl Usage {
    /// Runs a command, which must succeed, with this as its standard input.
    pub fn of(command: &mut Command, input: &[u8]) -> Result<Self> {
        let start = Instant::now();
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped());
        let mut child = command.spawn().with_context(|| format!("cannot start {command:?}"))?;
        child.stdin.take().expect("it is piped").write_all(input)?;
        let mut stderr = Vec::new();
        child.stderr.take().expect("it is piped").read_to_end(&mut stderr)?;

        // SAFETY: `rusage` is plain data, `wait4` only writes to it and `status`, and nothing else reaps the child.
        let (status, usage) = unsafe {
            let (mut status, mut usage) = (-1, std::mem::zeroed::<libc::rusage>());
            libc::wait4(child.id() as libc::pid_t, &mut status, 0, &mut usage);
            (status, usage)
        };
        ensure!(status == 0, "{command:?} failed: {}", String::from_utf8_lossy(&stderr));
        let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
        let per_mib = if cfg!(target_os = "macos") { 1024.0 * 1024.0 } else { 1024.0 };
        let (cpu, peak) = (seconds(usage.ru_utime) + seconds(usage.ru_stime), usage.ru_maxrss as f64 / per_mib);
        Ok(Self { cpu, wall: start.elapsed().as_secs_f64(), peak })
    }

    pub fn save(self, path: &Path) -> Result<Self> {
        shell::write(path, &serde_json::to_string(&[self.cpu, self.wall, self.peak])?).map(|()| self)
    }

    pub fn load(path: &Path) -> Result<Self> {
        let [cpu, wall, peak] = serde_json::from_str(&shell::read(path)?)?;
        Ok(Self { cpu, wall, peak })
    }
}
