//! A profile as text. `docs/profiles.md` describes the format.

use super::{Key, Kind, Profile, Record, Seen, Site, samples};
use anyhow::{Context, Error, Result, bail, ensure};
use std::fmt::{self, Write};
use std::str::FromStr;

const MAGIC: &str = "rufus-profile";
const VERSION: u32 = 1;

fn checksum(text: &str) -> String {
    blake3::hash(text.as_bytes()).to_hex()[..16].to_owned()
}

impl fmt::Display for Profile {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut text = format!("{MAGIC} {VERSION}\n");
        for Record { key, sites, bytecode } in &self.records {
            write!(text, "function {:016x}{}", key.code, if key.name.is_empty() { "" } else { " " })?;
            for (byte, place) in key.name.bytes().zip(1..) {
                match byte {
                    // An editor may strip a space from the end of a line.
                    b' ' if place < key.name.len() => text.push(' '),
                    b'!'..=b'~' if byte != b'%' => text.push(byte.into()),
                    _ => write!(text, "%{byte:02x}")?,
                }
            }
            text.push_str(if bytecode.is_empty() { "" } else { "\nbytecode" });
            bytecode.iter().try_for_each(|byte| write!(text, " {byte:02x}"))?;
            for (site, seen) in sites {
                write!(
                    text,
                    "\n{} {} {} {}",
                    Kind::ALL[site.kind as usize].1,
                    site.position,
                    site.offset,
                    seen.others
                )?;
                seen.values.iter().try_for_each(|(value, count)| write!(text, " {value}:{count}"))?;
            }
            text.push('\n');
        }
        writeln!(f, "{text}end {}", checksum(&text))
    }
}

impl FromStr for Profile {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let lines = lines(text.strip_prefix('\u{feff}').unwrap_or(text));
        let version = lines.first().and_then(|(_, line)| line.trim().strip_prefix(MAGIC)?.trim().parse::<u32>().ok());
        let version = version.context("it is not a profile; `rufus run --record` writes one")?;
        ensure!(version == VERSION, "it is a profile of version {version}, and this rufus reads version {VERSION}");

        let mut records = Vec::new();
        for (number, line) in verified_body(lines)?.into_iter().skip(1) {
            parse_line(line, &mut records).with_context(|| format!("the profile is damaged, in line {number}"))?;
        }
        let calls = records.iter().flat_map(|record| &record.sites).filter(|(site, _)| site.kind.names_records());
        for &(target, _) in calls.flat_map(|(_, seen)| &seen.values) {
            ensure!((target as usize) < records.len(), "the profile is damaged: it has no function {target}");
        }
        // Functions with one key become one record.
        let mut profile = Self::default();
        profile.add(&Self { records });
        Ok(profile)
    }
}

/// A line of the file, with its number.
type Line<'a> = (usize, &'a str);

/// The lines that are not blank.
fn lines(text: &str) -> Vec<Line<'_>> {
    (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty()).collect()
}

/// The lines before `end`, as they were when their checksum was taken.
fn verified_body(mut lines: Vec<Line<'_>>) -> Result<Vec<Line<'_>>> {
    let sum = lines.pop().and_then(|(_, line)| line.trim().strip_prefix("end "));
    let sum = sum.context("the profile is damaged: its end is missing")?;
    let is_whole =
        |lines: &[Line]| checksum(&lines.iter().flat_map(|&(_, line)| [line, "\n"]).collect::<String>()) == sum;
    // White space around a line is an editor's, unless the checksum covers it: the format lets a name end in a space.
    if !is_whole(&lines) {
        lines.iter_mut().for_each(|(_, line)| *line = line.trim());
        ensure!(is_whole(&lines), "the profile is damaged: its checksum does not match");
    }
    Ok(lines)
}

/// The record of one function, from the lines of its sites.
#[cfg(test)]
pub fn parse_sites(text: &str) -> Result<Record> {
    let mut records = vec![Record::default()];
    lines(text).into_iter().try_for_each(|(_, line)| parse_line(line, &mut records))?;
    Ok(records.swap_remove(0))
}

fn parse_line(line: &str, records: &mut Vec<Record>) -> Result<()> {
    let (first, rest) = line.split_once(' ').unwrap_or((line, ""));
    if first == "function" {
        let (code, name) = rest.split_once(' ').unwrap_or((rest, ""));
        let key = Key { name: unescape(name).context("a bad name")?, code: u64::from_str_radix(code, 16)? };
        records.push(Record { key, ..Record::default() });
        return Ok(());
    }
    let record = records.last_mut().context("it comes before any function")?;
    if first == "bytecode" {
        record.bytecode = rest.split(' ').map(|byte| u8::from_str_radix(byte, 16)).collect::<Result<_, _>>()?;
        ensure!(record.bytecode.len() <= samples::BYTES, "too much bytecode");
        return Ok(());
    }
    let Some(&(kind, _)) = Kind::ALL.iter().find(|(_, name)| *name == first) else { bail!("an unknown kind of line") };
    let mut words = rest.split(' ');
    let mut word = || words.next().context("a number is missing");
    let site = Site { position: word()?.parse()?, offset: word()?.parse()?, kind };
    let mut seen = Seen { others: word()?.parse()?, ..Seen::default() };
    for word in words {
        let (value, count) = word.split_once(':').context("a count is missing")?;
        seen.add(value.parse()?, count.parse()?);
    }
    record.sites.insert(site, seen);
    Ok(())
}

fn unescape(name: &str) -> Option<String> {
    let mut parts = name.split('%');
    let mut bytes = parts.next()?.as_bytes().to_vec();
    for part in parts {
        let (digits, rest) = part.split_at_checked(2)?;
        bytes.push(u8::from_str_radix(digits, 16).ok()?);
        bytes.extend(rest.as_bytes());
    }
    String::from_utf8(bytes).ok()
}
