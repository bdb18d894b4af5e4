//! Maps an instruction to its source lines, through the module's DWARF. Damaged DWARF is treated as absent.

use crate::diagnostics::{Location, SourceLine, Spot, Warning};
use crate::wasm::Module;
use crate::wasm::sections::{Section, walk};
use addr2line::gimli::{self, EndianSlice, LittleEndian};
use rustc_hash::FxHashMap;
use std::cell::OnceCell;
use wasm_encoder::SectionId;

type Reader<'a> = EndianSlice<'a, LittleEndian>;

/// How many bytes to search for a neighbour of an instruction that has no line, as happens when an optimizer merges
/// code. A longer search finds a line more often, but more often that of another statement.
const NEAR: u32 = 48;
/// The deepest DWARF nesting that is accepted, because addr2line recurses on inlined calls.
const MAX_NESTING: isize = 500;

/// Parses DWARF lazily, so a build with no warning does not pay for it.
pub struct Locator<'a> {
    module: &'a Module<'a>,
    debug: OnceCell<Debug<'a>>,
    known: FxHashMap<Spot, Location>,
}

struct Debug<'a> {
    code_start: usize,
    lines: Option<addr2line::Context<Reader<'a>>>,
}

impl<'a> Locator<'a> {
    pub fn new(module: &'a Module<'a>) -> Self {
        Self { module, debug: OnceCell::new(), known: FxHashMap::default() }
    }

    /// Fills in the location of each of a warning's labels, and adds the first one's source line to its `place`.
    pub fn resolve(&mut self, mut warning: Warning) -> Warning {
        let labels = &mut warning.explanation.labels;
        labels.iter_mut().for_each(|label| label.location = self.locate(label.spot));
        if let Some(line) = labels.first().and_then(|label| label.location.source.first()) {
            warning.place += &format!("{}at {}", if warning.place.is_empty() { "" } else { ", " }, line.short());
        }
        warning
    }

    /// `offset` counts from the start of the module.
    pub fn at(&mut self, offset: u32) -> Option<Location> {
        Some(self.locate(self.module.spot(offset)?))
    }

    fn locate(&mut self, spot: Spot) -> Location {
        let Self { module, debug, known } = self;
        let locate = || {
            let debug = debug.get_or_init(|| Debug::read(module.bytes));
            let code = module.body(spot.function).range();
            let address = (code.start - debug.code_start) as u32 + spot.offset;
            let before = (1..=NEAR.min(spot.offset)).map(|distance| address - distance);
            let after = (spot.offset + 1..code.len() as u32).zip(address + 1..).take(NEAR as usize).map(|(_, at)| at);
            let source = debug.frames(address).or_else(|| {
                let mut near = before.chain(after).find_map(|address| debug.frames(address))?;
                near[0].column = 0;
                Some(near)
            });
            Location { function: module.function_name(spot.function), address, source: source.unwrap_or_default() }
        };
        known.entry(spot).or_insert_with(locate).clone()
    }
}

impl<'a> Debug<'a> {
    fn read(module: &'a [u8]) -> Self {
        let sections = walk(module).unwrap_or_default();
        let code_start = sections.iter().find(|section| section.is(SectionId::Code)).map_or(0, |code| code.offset);
        let custom: FxHashMap<_, _> = sections.iter().filter_map(Section::as_custom).collect();
        let section = |id: gimli::SectionId| {
            Ok::<_, gimli::Error>(Reader::new(custom.get(id.name()).copied().unwrap_or_default(), LittleEndian))
        };
        let dwarf = gimli::Dwarf::load(section).ok().filter(|dwarf| is_shallow(dwarf) == Ok(true));
        Self { code_start, lines: dwarf.and_then(|dwarf| addr2line::Context::from_dwarf(dwarf).ok()) }
    }

    /// The author's own lines at an address, innermost first. `None` if the first of them has no number.
    fn frames(&self, address: u32) -> Option<Vec<SourceLine>> {
        let mut frames = self.lines.as_ref()?.find_frames(address.into()).skip_all_loads().ok()?;
        let lines = std::iter::from_fn(|| frames.next().ok()?).map(|frame| {
            let function = frame.function.and_then(|name| Some(name.demangle().ok()?.into_owned()));
            let addr2line::Location { file, line, column } = frame.location?;
            let (function, file) = (function.unwrap_or_default(), file?.to_owned());
            Some(SourceLine { function, file, line: line.filter(|&line| line != 0)?, column: column.unwrap_or(0) })
        });
        let own: Vec<_> = lines.skip_while(|line| line.as_ref().is_some_and(is_library)).map_while(|it| it).collect();
        Some(own).filter(|own| !own.is_empty())
    }
}

/// Whether a line lies in a wrapper that was inlined into the author's code: one of rufus's, or of Rust's library.
fn is_library(line: &SourceLine) -> bool {
    let path = line.function.trim_start_matches('<');
    let in_crate = ["rufus_guest::", "core::", "alloc::", "std::"].iter().any(|name| path.starts_with(name));
    in_crate || line.file.starts_with("/rustc/") || line.file.ends_with("rufus.h")
}

fn is_shallow(dwarf: &gimli::Dwarf<Reader>) -> gimli::Result<bool> {
    let mut units = dwarf.units();
    while let Some(unit) = units.next()? {
        let abbreviations = dwarf.abbreviations(&unit)?;
        let mut entries = unit.entries_raw(&abbreviations, None)?;
        while !entries.is_empty() {
            if entries.next_depth() > MAX_NESTING {
                return Ok(false);
            } else if let Some(entry) = entries.read_abbreviation()? {
                entries.skip_attributes(entry.attributes())?;
            }
        }
    }
    Ok(true)
}
