//! A profile as text. `docs/profiles.md` describes the format.

use super::{Key, Kind, Profile, Record, Seen, Site, Subject, samples};
use anyhow::{Context, Error, Result, bail, ensure};
use std::fmt::{self, Write};
use std::str::FromStr;

const MAGIC: &str = "rufus-profile";
const LATEST_VERSION: u32 = 3;

/// The first version that can hold a profile, which is the one that most releases read.
fn version(Profile { records, keys }: &Profile) -> u32 {
    let is_new = |it: &Record| it.key.subject != Subject::Function || it.sites.keys().any(|it| it.kind == Kind::Nested);
    if records.iter().any(is_new) { 3 } else { 1 + u32::from(!keys.is_empty()) }
}

fn checksum(text: &str) -> String {
    blake3::hash(text.as_bytes()).to_hex()[..16].to_owned()
}

/// A space and the bytes, escaped; or nothing if there are none.
fn last_field(bytes: &[u8]) -> String {
    let mut text = String::from(if bytes.is_empty() { "" } else { " " });
    for (&byte, place) in bytes.iter().zip(1..) {
        match byte {
            // An editor may strip a space from the end of a line.
            b' ' if place < bytes.len() => text.push(' '),
            b'!'..=b'~' if byte != b'%' => text.push(byte.into()),
            _ => text += &format!("%{byte:02x}"),
        }
    }
    text
}

impl fmt::Display for Profile {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut text = format!("{MAGIC} {}\n", version(self));
        for key in &self.keys {
            writeln!(text, "key{}", last_field(key))?;
        }
        for Record { key, sites, bytecode, .. } in &self.records {
            write!(
                text,
                "{} {:016x}{}",
                Subject::ALL[key.subject as usize].1,
                key.code,
                last_field(key.name.as_bytes())
            )?;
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
        ensure!(
            (1..=LATEST_VERSION).contains(&version),
            "it is a profile of version {version}, and this rufus reads versions 1 to {LATEST_VERSION}"
        );

        let mut read = Self::default();
        for (number, line) in verified_body(lines)?.into_iter().skip(1) {
            parse_line(line, &mut read).with_context(|| format!("the profile is damaged, in line {number}"))?;
        }
        let records = &read.records;
        let calls = records.iter().flat_map(|record| &record.sites).filter(|(site, _)| site.kind.names_records());
        for &(target, _) in calls.flat_map(|(_, seen)| &seen.values) {
            ensure!((target as usize) < records.len(), "the profile is damaged: it has no function {target}");
        }
        // Functions with one key become one record.
        let mut profile = Self::default();
        profile.add(&read);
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
    let mut profile = Profile { records: vec![Record::default()], ..Profile::default() };
    lines(text).into_iter().try_for_each(|(_, line)| parse_line(line, &mut profile))?;
    Ok(profile.records.swap_remove(0))
}

fn parse_line(line: &str, Profile { records, keys }: &mut Profile) -> Result<()> {
    let (first, rest) = line.split_once(' ').unwrap_or((line, ""));
    if first == "key" {
        keys.insert(unescape(rest).context("a bad key")?);
        return Ok(());
    }
    if let Some(&(subject, _)) = Subject::ALL.iter().find(|(_, name)| *name == first) {
        let (code, name) = rest.split_once(' ').unwrap_or((rest, ""));
        let name = unescape(name).and_then(|name| String::from_utf8(name).ok()).context("a bad name")?;
        let key = Key { subject, name, code: u64::from_str_radix(code, 16)? };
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

fn unescape(field: &str) -> Option<Vec<u8>> {
    let mut parts = field.split('%');
    let mut bytes = parts.next()?.as_bytes().to_vec();
    for part in parts {
        let (digits, rest) = part.split_at_checked(2)?;
        bytes.push(u8::from_str_radix(digits, 16).ok()?);
        bytes.extend(rest.as_bytes());
    }
    Some(bytes)
}
