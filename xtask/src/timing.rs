//! Times programs against each other on a noisy machine.

use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

/// One way to run a program.
pub struct Runner {
    pub label: String,
    pub command: Command,
    /// Whether it may fail or print something else, as another dialect of the language might.
    pub is_optional: bool,
}

/// The CPU time of the children that have ended, in seconds.
#[cfg(unix)]
pub fn clock() -> f64 {
    // SAFETY: `rusage` is plain data, and `getrusage` only writes to it.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_CHILDREN, &mut usage);
        usage
    };
    [usage.ru_utime, usage.ru_stime].iter().map(|time| time.tv_sec as f64 + time.tv_usec as f64 / 1e6).sum()
}

#[cfg(not(unix))]
pub fn clock() -> f64 {
    std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64()
}

/// Runs each once to fill the caches, then all in turn for `rounds`, and returns each one's least time. Warns of one
/// that does not print what the first does. An optional runner that fails has no time.
pub fn race(runners: &mut [Runner], rounds: usize) -> Result<Vec<Option<f64>>> {
    let mut best = vec![Some(f64::INFINITY); runners.len()];
    let mut expected = None;
    for round in 0..=rounds {
        for (Runner { label, command, is_optional }, best) in runners.iter_mut().zip(&mut best) {
            let Some(least) = best else { continue };
            let start = clock();
            let output = command.stdin(Stdio::null()).stderr(Stdio::piped()).output();
            let output = output.with_context(|| format!("cannot start `{label}`"))?;
            if round > 0 {
                *least = least.min(clock() - start);
            }
            if *is_optional {
                *best = best.filter(|_| output.status.success());
                continue;
            }
            ensure!(output.status.success(), "`{label}` failed: {}", String::from_utf8_lossy(&output.stderr));
            if round == 0 && *expected.get_or_insert_with(|| output.stdout.clone()) != output.stdout {
                eprintln!("warning: `{label}` prints something else than the baseline");
            }
        }
    }
    Ok(best)
}

/// How many rounds make a program run for a second or so. `time` runs it.
#[cfg(unix)]
pub fn rounds_for_a_second(time: impl Fn(u32) -> Result<f64>) -> Result<u32> {
    let mut rounds = 1;
    while let seconds @ ..0.8 = time(rounds)? {
        rounds = (f64::from(rounds) * (1.0 / seconds).min(10.0)).ceil() as u32;
    }
    Ok(rounds)
}

/// Nothing, if one of the values is missing.
pub fn geometric_mean(values: impl ExactSizeIterator<Item = Option<f64>>) -> Option<f64> {
    let count = values.len() as f64;
    Some((values.map(|value| value.map(f64::ln)).sum::<Option<f64>>()? / count).exp())
}

/// Prints a row for each program and one of geometric means, in Markdown. Rows may leave out the last columns.
#[cfg(unix)]
pub fn print_table(columns: &[&str], rows: &[(&str, Vec<f64>)]) {
    let columns = &columns[..rows.first().map_or(0, |(_, figures)| figures.len())];
    println!("\n| Program | {} |\n|---|{}", columns.join(" | "), "--:|".repeat(columns.len()));
    let mean = |column: usize| geometric_mean(rows.iter().map(|(_, row)| Some(row[column]))).unwrap_or(f64::NAN);
    for (name, figures) in rows.iter().chain([&("Geometric mean", (0..columns.len()).map(mean).collect())]) {
        println!("| {name} | {} |", figures.iter().map(|it| format!("{it:.2}")).collect::<Vec<_>>().join(" | "));
    }
}
