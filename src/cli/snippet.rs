//! Formats an explanation like a compiler's error message, with excerpts from the guest's source.

use crate::console::{counted, escape, escape_whole};
use crate::findings::Finding;
use rufus::{Label, Report, SourceLine};
use rustc_hash::FxHashMap;
use std::fmt::Write;
use std::io::IsTerminal;
use std::path::Path;

const MAX_SOURCE: u64 = 64 << 20;
/// At most this many bytes of a source line are shown on each side of the marked column.
const MAX_SIDE: usize = 100;
const MAX_INLINED: usize = 4;
const MAX_REQUESTS: usize = 3;

#[derive(Clone, Copy)]
enum Style {
    Bold = 39,
    Warning = 33,
    Note = 32,
    Frame = 34,
}

pub struct Painter {
    has_colour: bool,
    /// The lines of each file that was asked for. One that cannot be read has none.
    files: FxHashMap<String, Vec<Vec<u8>>>,
    /// As wide as the line numbers of the current explanation.
    margin: usize,
}

impl Painter {
    pub fn for_stdout() -> Self {
        let is_set = |name| std::env::var_os(name).filter(|value| !value.is_empty());
        let is_wanted = is_set("NO_COLOR").is_none() && is_set("TERM").is_some_and(|term| term != "dumb");
        Self { has_colour: is_wanted && std::io::stdout().is_terminal(), files: FxHashMap::default(), margin: 0 }
    }

    pub fn paint(&mut self, Finding { warning, requests }: &Finding, report: &Report) -> String {
        let labels = &warning.explanation.labels;
        let lines = labels.iter().filter_map(|label| label.location.source.first());
        self.margin = lines.clone().map(|source| source.line.to_string().len()).fold(1, usize::max);
        let mut out = self.heading(Style::Warning, "warning", &warning.reason);
        for (number, label) in labels.iter().enumerate() {
            if number > 0 {
                out += &self.heading(Style::Note, "note", &label.text);
            }
            self.label(label, number == 0, &mut out);
        }

        if !labels.is_empty() {
            _ = writeln!(out, "{}", self.margin("", " |"));
        } else if !warning.place.is_empty() {
            out += &self.footer("note", &warning.place);
        }
        if !requests.is_empty() && (!labels.is_empty() || requests.len() > 1) {
            let name = |&number: &usize| format!("{number} ({})", report.requests[number].name);
            let names = requests.iter().take(MAX_REQUESTS).map(name).collect::<Vec<_>>().join(", ");
            let text = match requests.len() {
                1 => format!("in request {names}"),
                all => {
                    format!("in {}: {names}{}", counted(all, "request"), if all > MAX_REQUESTS { ", ..." } else { "" })
                }
            };
            out += &self.footer("note", &text);
        }
        if !labels.is_empty() && lines.count() == 0 {
            out += &self.footer("note", "the module has no DWARF for this code; build it with -g to see source lines");
        }
        warning.explanation.help.iter().for_each(|help| out += &self.footer("help", help));
        out + "\n"
    }

    /// Writes one label. The first one's text goes beside its carets, because the heading is used for the warning
    /// itself.
    fn label(&mut self, Label { text, location, bytecode, .. }: &Label, is_first: bool, out: &mut String) {
        let place = match location.source.first() {
            Some(source) => format!("{}, in `{}`", position(source), source.function),
            None => format!("`{}`, code offset {:#x}", location.function, location.address),
        };
        let bytecode = bytecode.map_or_else(String::new, |offset| format!(", bytecode offset {offset}"));
        _ = writeln!(out, "{} {}{bytecode}", self.margin("", "-->"), escape(&place));

        let (bar, text) = (self.margin("", " |"), if is_first { escape(text) } else { String::new() });
        let style = if is_first { Style::Warning } else { Style::Note };
        match location.source.first().and_then(|source| Some((source, self.excerpt(source)?))) {
            Some((source, (line, start, len))) => {
                let marks = self.styled(style, format!("{} {text}", "^".repeat(len)).trim_end());
                let number = self.margin(&source.line.to_string(), " |");
                _ = writeln!(out, "{bar}\n{number} {line}\n{bar} {:start$}{marks}", "");
            }
            None if is_first => _ = writeln!(out, "{bar} {}", self.styled(style, &text)),
            None => {}
        }
        for caller in location.source.iter().skip(1).take(MAX_INLINED) {
            *out += &self.footer("note", &format!("inlined into `{}` at {}", caller.function, position(caller)));
        }
    }

    /// A source line as it is displayed, with the start and length of its carets. They mark one word, or the whole line
    /// if there is no column.
    fn excerpt(&mut self, source: &SourceLine) -> Option<(String, usize, usize)> {
        let lines =
            self.files.entry(source.file.clone()).or_insert_with(|| read_lines(&source.file).unwrap_or_default());
        let line = lines.get(source.line as usize - 1)?.trim_ascii_end();
        let column = (source.column as usize).checked_sub(1).filter(|&column| column < line.len());
        let (before, after) = line.split_at(column.unwrap_or(line.len() - line.trim_ascii_start().len()));
        let show = |part: &[u8]| escape_whole(&String::from_utf8_lossy(part).replace('\t', "    "));
        let before = show(&before[before.len().saturating_sub(MAX_SIDE)..]);
        let after = show(&after[..after.len().min(MAX_SIDE)]);
        let marked = after.chars().take_while(|&c| column.is_none() || c.is_alphanumeric() || c == '_').count();
        Some((format!("{before}{after}"), before.chars().count(), marked.max(1)))
    }

    fn heading(&self, style: Style, word: &str, text: &str) -> String {
        format!("{}{}\n", self.styled(style, word), self.styled(Style::Bold, &format!(": {}", escape(text))))
    }

    fn footer(&self, word: &str, text: &str) -> String {
        format!("{} {}: {}\n", self.margin("", " ="), self.styled(Style::Bold, word), escape(text))
    }

    fn margin(&self, number: &str, sign: &str) -> String {
        self.styled(Style::Frame, &format!("{number:>width$}{sign}", width = self.margin))
    }

    fn styled(&self, style: Style, text: &str) -> String {
        if self.has_colour { format!("\x1b[1;{}m{text}\x1b[0m", style as u8) } else { text.to_owned() }
    }
}

/// `src/vm.c:12:5`, from the current folder if the file lies under it.
fn position(SourceLine { file, line, column, .. }: &SourceLine) -> String {
    let path = Path::new(file);
    let path = std::env::current_dir().ok().and_then(|here| path.strip_prefix(here).ok()).unwrap_or(path).display();
    if *column == 0 { format!("{path}:{line}") } else { format!("{path}:{line}:{column}") }
}

/// The path comes from the input, and a device or a pipe might never end.
fn read_lines(path: &str) -> Option<Vec<Vec<u8>>> {
    std::fs::metadata(path).ok().filter(|file| file.is_file() && (1..MAX_SOURCE).contains(&file.len()))?;
    Some(std::fs::read(path).ok()?.split(|&byte| byte == b'\n').map(<[u8]>::to_vec).collect())
}
