//! What the report's page is made from. `types.d.ts` describes the same to its scripts.

use crate::console::{escape, escape_whole};
use crate::findings;
use base64::prelude::{BASE64_STANDARD, Engine};
use rayon::prelude::*;
use rufus::{Details, InstructionKind, Label, Location, Outcome, Part, PartRole, Report, RequestReport};
use rustc_hash::FxHashMap;
use serde::Serialize;
use std::cmp::Reverse;
use std::time::Duration;

/// The page holds listings for at most this many bytes of IR, which compress to about a fifth.
const MAX_LISTED: usize = 200 << 20;
const COMPRESSION: u8 = 3;

pub struct Build {
    pub input: String,
    pub output_size: usize,
    pub time: Duration,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Page {
    input: String,
    version: &'static str,
    code_size: usize,
    shared_size: usize,
    output_size: usize,
    seconds: f64,
    kinds: Vec<&'static str>,
    findings: Vec<Finding>,
    handlers: Vec<Handler>,
    requests: Vec<Request>,
}

#[derive(Serialize)]
struct Finding {
    reason: String,
    /// Each step's text and place.
    steps: Vec<[String; 2]>,
    help: Vec<String>,
    requests: Vec<usize>,
}

#[derive(Serialize)]
struct Handler {
    opcode: Option<u32>,
    function: String,
    line: Option<String>,
    uses: usize,
    bytes: usize,
    /// The size of its largest copy, and the request that has it.
    largest: (u32, usize),
}

#[derive(Serialize)]
struct Request {
    name: String,
    outcome: &'static str,
    bytes: usize,
    steps: u64,
    micros: u128,
    bytecodes: usize,
    warnings: usize,
    /// Folded, elided and left, for each kind.
    tallies: Vec<[u32; 3]>,
    /// Its parts as JSON, deflated and in base 64.
    listing: Option<String>,
}

#[derive(Serialize)]
struct Listed<'a> {
    role: &'static str,
    offset: Option<u32>,
    handler: Option<usize>,
    bytes: u32,
    code: &'a str,
    successors: &'a [(u32, bool)],
}

type HandlerNumbers<'a> = FxHashMap<&'a rufus::Handler, usize>;

impl Page {
    pub fn new(report: &Report, build: &Build) -> Self {
        let ((handlers, numbers), is_listed) = (handlers(report), choose_listed(&report.requests, MAX_LISTED));
        let request = |(request, is_listed): (&RequestReport, bool)| Request {
            listing: request.details.as_ref().filter(|_| is_listed).map(|details| listing(details, &numbers)),
            ..Request::of(request)
        };
        Self {
            input: escape(&build.input),
            version: env!("CARGO_PKG_VERSION"),
            code_size: report.code_size,
            shared_size: report.shared_size,
            output_size: build.output_size,
            seconds: build.time.as_secs_f64(),
            kinds: InstructionKind::ALL.iter().map(|kind| kind.name()).collect(),
            findings: findings::group(report).into_iter().map(Finding::of).collect(),
            handlers,
            requests: report.requests.par_iter().zip(is_listed).map(request).collect(),
        }
    }
}

impl Finding {
    fn of(findings::Finding { warning, requests }: findings::Finding) -> Self {
        let step = |Label { text, location, bytecode, .. }: &Label| {
            let line = line_of(location).unwrap_or_else(|| format!("code offset {:#x}", location.address));
            let bytecode = bytecode.map_or_else(String::new, |offset| format!(", bytecode offset {offset}"));
            [escape(text), format!("{line}, in {}{bytecode}", function_of(location))]
        };
        let mut steps: Vec<_> = warning.explanation.labels.iter().map(step).collect();
        if steps.is_empty() && !warning.place.is_empty() {
            steps.push([escape(&warning.place), String::new()]);
        }
        Self { reason: escape(&warning.reason), steps, help: warning.explanation.help.clone(), requests }
    }
}

impl Request {
    fn of(request: &RequestReport) -> Self {
        let tallies = request.details.iter().flat_map(|details| &details.tallies);
        Self {
            name: escape_whole(&request.name),
            outcome: match request.outcome {
                Outcome::Specialized => "specialized",
                Outcome::FellBack => "fell back",
                Outcome::Skipped => "skipped",
            },
            bytes: request.code_size,
            steps: request.steps,
            micros: request.time.as_micros(),
            bytecodes: parts(request).filter(|part| matches!(part.role, PartRole::Bytecode(_))).count(),
            warnings: request.warnings.len(),
            tallies: tallies.map(|tally| [tally.folded, tally.elided, tally.left]).collect(),
            listing: None,
        }
    }
}

fn parts(request: &RequestReport) -> impl Iterator<Item = &Part> {
    request.details.iter().flat_map(|details| &details.parts)
}

fn function_of(location: &Location) -> String {
    escape(location.source.first().map_or(&location.function, |line| &line.function))
}

fn line_of(location: &Location) -> Option<String> {
    location.source.first().map(|line| escape(&line.short()))
}

fn handlers(report: &Report) -> (Vec<Handler>, HandlerNumbers<'_>) {
    let (mut handlers, mut numbers) = (Vec::new(), HandlerNumbers::default());
    for (number, request) in report.requests.iter().enumerate() {
        for (handler, bytes) in parts(request).filter_map(|part| Some((part.handler.as_deref()?, part.bytes))) {
            let index = *numbers.entry(handler).or_insert_with(|| {
                let (function, line) = (function_of(&handler.location), line_of(&handler.location));
                handlers.push(Handler {
                    opcode: handler.opcode,
                    function,
                    line,
                    uses: 0,
                    bytes: 0,
                    largest: (0, number),
                });
                handlers.len() - 1
            });
            let total = &mut handlers[index];
            (total.uses, total.bytes) = (total.uses + 1, total.bytes + bytes as usize);
            total.largest = if bytes > total.largest.0 { (bytes, number) } else { total.largest };
        }
    }
    (handlers, numbers)
}

/// Which requests get a listing: those with warnings first, then the largest.
fn choose_listed(requests: &[RequestReport], mut room: usize) -> Vec<bool> {
    let (mut order, mut is_listed) = (Vec::from_iter(0..requests.len()), vec![false; requests.len()]);
    order.sort_by_key(|&number| (requests[number].warnings.is_empty(), Reverse(requests[number].code_size)));
    for number in order {
        let left = room.checked_sub(parts(&requests[number]).map(|part| part.code.len()).sum());
        (room, is_listed[number]) = (left.unwrap_or(room), left.is_some());
    }
    is_listed
}

fn listing(details: &Details, numbers: &HandlerNumbers) -> String {
    let listed = details.parts.iter().map(|Part { role, handler, bytes, code, successors, .. }| {
        let (role, offset) = match *role {
            PartRole::Prologue => ("entry", None),
            PartRole::Bytecode(offset) => ("bytecode", Some(offset)),
            PartRole::Dispatch => ("dispatch", None),
            PartRole::Epilogue => ("exit", None),
        };
        Listed { role, offset, handler: handler.as_deref().map(|it| numbers[it]), bytes: *bytes, code, successors }
    });
    let json = serde_json::to_vec(&listed.collect::<Vec<_>>()).expect("it has only strings and numbers");
    BASE64_STANDARD.encode(miniz_oxide::deflate::compress_to_vec_zlib(&json, COMPRESSION))
}
