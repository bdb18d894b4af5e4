//! The memory image: the contents of memory 0 after instantiation, built from the active data segments.

use super::{Module, Source};
use crate::intrinsics::GuestMemory;
use std::ops::Range;
use std::sync::Arc;
use wasmparser::{Data, DataKind};

const PAGE: usize = 1 << 16;

/// A sparse copy of the memory. Its clones share the pages that they do not change.
#[derive(Clone)]
pub struct Image {
    size: u64,
    pages: Vec<Option<Arc<[u8]>>>,
    live: Option<Arc<Fetch>>,
}

/// Reads (address, length) from a running module's memory. Returns `None` if the range is out of bounds.
pub type Fetch = dyn Fn(u32, u32) -> Option<Vec<u8>> + Send + Sync;

impl Image {
    /// Builds the image, or returns the reason why it cannot be known before instantiation.
    pub fn of(module: &Module) -> Result<Self, &'static str> {
        let &(memory, source) = module.memories.first().ok_or("the module has no memory")?;
        if source == Source::Imported {
            return Err("memory 0 is imported");
        } else if memory.memory64 {
            return Err("memory 0 is a 64-bit memory");
        }
        let size = memory.initial << memory.page_size_log2.unwrap_or(16);
        let mut image = Image { size, pages: vec![None; size.div_ceil(PAGE as u64) as usize], live: None };
        for segment in &module.data {
            if let DataKind::Active { memory_index: 0, offset_expr } = &segment.kind {
                let offset = module.evaluate(offset_expr).ok_or("a data segment's offset is an imported global")?;
                if !image.contains(offset as u32, segment.data.len() as u32) {
                    return Err("a data segment lies outside memory 0");
                }
                image.write(offset as u32, segment.data);
            }
        }
        Ok(image)
    }
}

pub(super) fn is_in_image(segment: &Data) -> bool {
    matches!(segment.kind, DataKind::Active { memory_index: 0, .. })
}

/// Splits an address range at page boundaries. Yields each part's page number, its range within that page, and its
/// range relative to `address`.
fn parts(address: u32, len: usize) -> impl Iterator<Item = (usize, Range<usize>, Range<usize>)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let (page, start) = ((address as usize + done) / PAGE, (address as usize + done) % PAGE);
        let part = (len - done).min(PAGE - start);
        done += part;
        (part > 0).then(|| (page, start..start + part, done - part..done))
    })
}

impl Image {
    /// The memory of a running module. It can only be read.
    #[cfg(feature = "host")]
    pub fn live(fetch: Arc<Fetch>) -> Self {
        Self { size: 0, pages: Vec::new(), live: Some(fetch) }
    }

    pub fn contains(&self, address: u32, len: u32) -> bool {
        u64::from(address) + u64::from(len) <= self.size
    }

    pub fn read(&self, address: u32, len: u32) -> Option<Vec<u8>> {
        if let Some(fetch) = &self.live {
            return fetch(address, len);
        }
        let mut bytes = self.contains(address, len).then(|| vec![0; len as usize])?;
        for (page, from, to) in parts(address, len as usize) {
            if let Some(page) = &self.pages[page] {
                bytes[to].copy_from_slice(&page[from]);
            }
        }
        Some(bytes)
    }

    /// All of it, up to the last page that has data.
    pub fn to_vec(&self) -> Vec<u8> {
        let end = self.pages.iter().rposition(Option::is_some).map_or(0, |last| (last as u64 + 1) * PAGE as u64);
        self.read(0, end.min(self.size).min(u32::MAX.into()) as u32).unwrap_or_default()
    }

    /// The range must lie in the memory.
    pub fn write(&mut self, address: u32, bytes: &[u8]) {
        for (page, to, from) in parts(address, bytes.len()) {
            Arc::make_mut(self.pages[page].get_or_insert_with(|| [0; PAGE].into()))[to].copy_from_slice(&bytes[from]);
        }
    }

    pub fn clear(&mut self, range: Range<u32>) {
        for (page, part, _) in parts(range.start, range.len()) {
            if let Some(page) = &mut self.pages[page] {
                Arc::make_mut(page)[part].fill(0);
            }
        }
    }

    /// At most `most` ranges that together cover every nonzero byte, as (address, length).
    pub(super) fn segments(&self, most: usize) -> Vec<(u32, u32)> {
        // A run of zeros that is shorter than a segment's header is cheaper to include than to skip.
        const SHORTEST_GAP: u64 = 10;
        let mut runs: Vec<Range<u64>> = Vec::new();
        for (number, page) in self.pages.iter().enumerate() {
            for (i, word) in page.iter().flat_map(|page| page.as_chunks::<8>().0.iter().enumerate()) {
                let (word, at) = (u64::from_le_bytes(*word), (number * PAGE + 8 * i) as u64);
                if word != 0 {
                    let run = at + u64::from(word.trailing_zeros() / 8)..at + 8 - u64::from(word.leading_zeros() / 8);
                    extend(&mut runs, run, SHORTEST_GAP);
                }
            }
        }
        let mut gap = SHORTEST_GAP;
        while runs.len() > most.max(1) {
            gap += gap / 2;
            for run in std::mem::take(&mut runs) {
                extend(&mut runs, run, gap);
            }
        }
        runs.into_iter().map(|run| (run.start as u32, (run.end - run.start) as u32)).collect()
    }
}

fn extend(runs: &mut Vec<Range<u64>>, run: Range<u64>, shortest_gap: u64) {
    match runs.last_mut() {
        Some(last) if run.start - last.end < shortest_gap => last.end = run.end,
        _ => runs.push(run),
    }
}

impl GuestMemory for Image {
    fn contains(&self, address: u32, len: u32) -> bool {
        self.contains(address, len)
    }

    fn read(&self, address: u32, len: u32) -> Option<Vec<u8>> {
        self.read(address, len)
    }
}
