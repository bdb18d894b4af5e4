//! Messages and progress, on standard error. Any text may come from the guest, so all of it is escaped.

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};
use rufus::Report;
use rustc_hash::FxHashMap;
use std::io::{ErrorKind, Write};
use std::time::Duration;

/// The most groups of warnings that are shown, without and with `-v`. Build tools give up on a child process that
/// writes too much.
const MAX_GROUPS: [usize; 2] = [10, 40];
const MAX_PLACES: [usize; 2] = [3, 10];
const MAX_NOTES: usize = 500;
const MAX_LINE: usize = 500;

#[derive(clap::Args, Clone, Copy)]
pub struct Console {
    /// Say more
    #[arg(short, long, overrides_with = "quiet")]
    verbose: bool,
    /// Print only warnings and errors
    #[arg(short, long)]
    quiet: bool,
}

impl Console {
    pub const PLAIN: Self = Self { verbose: false, quiet: false };
    pub const QUIET: Self = Self { verbose: false, quiet: true };

    pub fn status(self, text: &str) {
        if !self.quiet {
            say(&escape(text));
        }
    }

    pub fn note(self, text: &str) {
        if self.verbose {
            say(&format!("note: {}", escape(text)));
        }
    }

    pub fn is_verbose(self) -> bool {
        self.verbose
    }

    pub fn notes(self, report: &Report) {
        report.notes.iter().take(MAX_NOTES).for_each(|note| self.note(note));
        if report.notes.len() > MAX_NOTES {
            self.note(&format!("and {} more", report.notes.len() - MAX_NOTES));
        }
    }

    /// Prints the notes, and the warnings in groups of one reason.
    pub fn report(self, report: &Report) {
        self.notes(report);
        let level = usize::from(self.verbose);
        let groups = group_warnings(report);
        for (reason, places) in groups.iter().take(MAX_GROUPS[level]) {
            say(&format!("warning: {}", escape(reason)));
            places.iter().take(MAX_PLACES[level]).for_each(|place| say(&format!("    {}", escape(place))));
            if places.len() > MAX_PLACES[level] {
                say(&format!("    and {} more", places.len() - MAX_PLACES[level]));
            }
        }
        if groups.len() > MAX_GROUPS[level] {
            say(&format!("warning: and {} more kinds; --stats lists them all", groups.len() - MAX_GROUPS[level]));
        }
        if report.warnings().any(|warning| !warning.explanation.help.is_empty()) {
            self.status("help: `rufus explain`, with the same input, shows the causes and what to change");
        }
    }

    /// A progress spinner, shown on a terminal after a short delay. It ends when it is dropped.
    pub fn spinner(self, what: &'static str) -> ProgressBar {
        let bar = self.indicator(what, "{spinner} {msg} {elapsed}");
        if !bar.is_hidden() {
            let weak = bar.downgrade();
            _ = std::thread::Builder::new().stack_size(256 << 10).spawn(move || {
                std::thread::sleep(Duration::from_millis(200));
                weak.upgrade().inspect(|bar| bar.enable_steady_tick(Duration::from_millis(100)));
            });
        }
        bar
    }

    pub fn bar(self, what: &'static str) -> ProgressBar {
        self.indicator(what, "{msg} [{bar:30}] {pos}/{len} {elapsed}")
    }

    fn indicator(self, what: &'static str, template: &str) -> ProgressBar {
        let style = ProgressStyle::with_template(template).expect("the template is valid").progress_chars("=> ");
        let target = if self.quiet { ProgressDrawTarget::hidden() } else { ProgressDrawTarget::stderr() };
        let bar = ProgressBar::with_draw_target(None, target);
        bar.with_style(style).with_message(what).with_finish(ProgressFinish::AndClear)
    }
}

/// Each reason, in the order of its first warning, and where it was given.
fn group_warnings(report: &Report) -> Vec<(&str, Vec<String>)> {
    let of_module = report.module_warnings.iter().map(|warning| (warning, None));
    let requests = report.requests.iter().enumerate();
    let of_requests = requests.flat_map(|(n, request)| request.warnings.iter().map(move |it| (it, Some((n, request)))));
    let (mut groups, mut index) = (Vec::<(&str, Vec<String>)>::new(), FxHashMap::default());
    for (warning, request) in of_module.chain(of_requests) {
        let group = *index.entry(&warning.reason).or_insert_with(|| {
            groups.push((&warning.reason, Vec::new()));
            groups.len() - 1
        });
        groups[group].1.extend(match (request, warning.place.as_str()) {
            (None, "") => None,
            (None, place) => Some(place.to_owned()),
            (Some((number, request)), "") => Some(format!("request {number} ({})", request.name)),
            // A place begins with its request's name.
            (Some((number, _)), place) => Some(format!("request {number}: {place}")),
        });
    }
    groups
}

/// A message may have several lines. The later ones are indented, so that none can pass for a message of its own.
pub fn error(message: &str) {
    let lines: Vec<_> = message.lines().take(MAX_PLACES[1] * 2).map(escape).collect();
    say(&format!("error: {}", lines.join("\n  ")));
}

fn say(line: &str) {
    _ = writeln!(std::io::stderr(), "{line}");
}

/// Writes to standard output. A reader that has seen enough is no error.
pub fn print(bytes: &[u8]) -> Result<()> {
    let mut stdout = std::io::stdout().lock();
    match stdout.write_all(bytes).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write to standard output"),
    }
}

/// One line that is safe to show, and not too long.
pub fn escape(text: &str) -> String {
    let line = escape_whole(text);
    if line.len() > MAX_LINE { format!("{}...", &line[..line.floor_char_boundary(MAX_LINE)]) } else { line }
}

/// Escapes control characters that move the cursor or change the direction of text.
pub fn escape_whole(text: &str) -> String {
    let mut line = String::new();
    for c in text.chars() {
        if c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            line.extend(c.escape_default());
        } else {
            line.push(c);
        }
    }
    line
}

pub fn show_size(bytes: usize) -> String {
    match bytes {
        0..10_000 => format!("{bytes} bytes"),
        10_000..1_000_000 => format!("{:.0} KiB", bytes as f64 / 1024.0),
        _ => format!("{:.1} MiB", bytes as f64 / 1024.0 / 1024.0),
    }
}

/// `1 request`, `2 requests`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
