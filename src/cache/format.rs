//! A cache entry as bytes: a checksum over its key and the rest, then the fields in Wasm's own encodings.

use crate::compile::{Compiled, ProfileInfo, Unit};
use crate::diagnostics::{Explanation, Fallback, Label, Spot, Warning};
use crate::specialize::{Dependency, Log};
use crate::wasm::{Added, Body, Code, Helper, Signature, Symbol};
use std::sync::Arc;
use wasm_encoder::Encode;
use wasmparser::{BinaryReader, FuncType, ValType};

/// Part of every key, so that no build reads the entries of another format.
pub const VERSION: u32 = 3;

/// `state` is the digest of the unit's dependencies.
pub fn encode(key: &[u8; 32], unit: &Unit, state: &[u8; 32]) -> Vec<u8> {
    let mut entry = vec![0; 32];
    state.put(&mut entry);
    unit.put(&mut entry);
    let checksum = blake3::keyed_hash(key, &entry[32..]);
    entry[..32].copy_from_slice(checksum.as_bytes());
    entry
}

pub fn decode(key: &[u8; 32], entry: &[u8]) -> Option<(Unit, [u8; 32])> {
    let (checksum, rest) = entry.split_first_chunk::<32>()?;
    let reader = &mut BinaryReader::new(Some(rest).filter(|rest| blake3::keyed_hash(key, rest) == *checksum)?, 0);
    let state = Field::take(reader)?;
    Some((Field::take(reader)?, state))
}

trait Field: Sized {
    fn put(&self, out: &mut Vec<u8>);
    fn take(reader: &mut BinaryReader) -> Option<Self>;
}

/// Implements `Field` for a type by the two given expressions.
macro_rules! field {
    ($ty:ty, |$this:ident, $out:ident| $put:expr, |$reader:ident| $take:expr) => {
        impl Field for $ty {
            fn put(&self, $out: &mut Vec<u8>) {
                let $this = self;
                $put
            }

            fn take($reader: &mut BinaryReader) -> Option<Self> {
                Some($take)
            }
        }
    };
}

/// Implements `Field` for a struct by the listed fields. The others get the values after the semicolon.
macro_rules! record {
    ($ty:ident { $($field:ident),* $(; $($other:ident: $value:expr),*)? }) => {
        field!($ty, |this, out| { $(this.$field.put(out);)* }, |reader| $ty { $($field: Field::take(reader)?,)* $($($other: $value),*)? });
    };
}

/// Implements `Field` for an enum of tuple variants, each with its tag.
macro_rules! choice {
    ($ty:ty { $($tag:literal $variant:ident($($part:ident),*)),* }) => {
        field!(
            $ty,
            |this, out| match this { $(Self::$variant($($part),*) => { out.push($tag); $($part.put(out);)* })* },
            |reader| match reader.read_u8().ok()? {
                $($tag => { $(let $part = Field::take(reader)?;)* Self::$variant($($part),*) })*
                _ => return None,
            }
        );
    };
}

field!(bool, |this, out| out.push((*this).into()), |reader| reader.read_u8().ok()? != 0);
field!(u32, |this, out| this.encode(out), |reader| reader.read_var_u32().ok()?);
field!(u64, |this, out| this.encode(out), |reader| reader.read_var_u64().ok()?);
field!([u8; 16], |this, out| out.extend(this), |reader| reader.read_bytes(16).ok()?.try_into().ok()?);
field!([u8; 32], |this, out| out.extend(this), |reader| reader.read_bytes(32).ok()?.try_into().ok()?);
field!(String, |this, out| this.encode(out), |reader| reader.read_unlimited_string().ok()?.into());
field!(ValType, |this, out| crate::wasm::encoded(*this).encode(out), |reader| reader.read().ok()?);
field!(FuncType, |this, out| (this.params().to_vec(), this.results().to_vec()).put(out), |reader| {
    FuncType::new(Vec::<ValType>::take(reader)?, Vec::<ValType>::take(reader)?)
});
field!(
    Code,
    |this, out| {
        this.bytes.as_slice().encode(out);
        this.symbols.put(out);
    },
    |reader| {
        let len = u32::take(reader)? as usize;
        Code { bytes: reader.read_bytes(len).ok()?.into(), symbols: Field::take(reader)? }
    }
);
field!(std::collections::BTreeSet<Dependency>, |this, out| Vec::from_iter(this.iter().copied()).put(out), |reader| {
    Vec::take(reader)?.into_iter().collect()
});

choice!(Signature { 0 Declared(index), 1 New(ty) });
choice!(Symbol { 0 Function(index), 1 Shared(digest), 2 BlockType(ty), 3 Hint(taken), 4 TemplateCall(call, tail), 5 Hole(number, ty), 6 Added(added) });
choice!(Added { 0 Specialized(slot), 1 Helper(helper) });
field!(Helper, |this, out| out.push(*this as u8), |reader| *Helper::ALL.get(usize::from(reader.read_u8().ok()?))?);
choice!(Dependency { 0 Function(index), 1 TableEntry(table, index), 2 Memory(start, len), 3 Effects(function), 4 Callee(slot), 5 Recursion(slot) });
choice!(Result<Compiled, Box<Fallback>> { 0 Ok(compiled), 1 Err(fallback) });

record!(Body { signature, code });
record!(Spot { function, offset });
record!(Label { text, bytecode, spot; location: Default::default() });
record!(Explanation { labels, help });
record!(Warning { reason, place, explanation });
record!(Fallback { warning, fatal });
record!(ProfileInfo { is_guided; sites: Vec::new(), buffer: None, bytecodes: 0 });
record!(Compiled { body, shared, loop_depth, profiling; is_baseline: false, listing: None });
record!(Log { warnings, notes, dependencies, used_heuristics });
record!(Unit { result, log, steps });

field!(Option<u32>, |this, out| Vec::from_iter(*this).put(out), |reader| Vec::take(reader)?.pop());
field!(Arc<Body>, |this, out| Body::put(this, out), |reader| Arc::new(Body::take(reader)?));

impl<T: Field> Field for Box<T> {
    fn put(&self, out: &mut Vec<u8>) {
        T::put(self, out);
    }

    fn take(reader: &mut BinaryReader) -> Option<Self> {
        T::take(reader).map(Box::new)
    }
}

impl<A: Field, B: Field> Field for (A, B) {
    fn put(&self, out: &mut Vec<u8>) {
        self.0.put(out);
        self.1.put(out);
    }

    fn take(reader: &mut BinaryReader) -> Option<Self> {
        Some((A::take(reader)?, B::take(reader)?))
    }
}

impl<T: Field> Field for Vec<T> {
    fn put(&self, out: &mut Vec<u8>) {
        self.len().encode(out);
        self.iter().for_each(|item| item.put(out));
    }

    fn take(reader: &mut BinaryReader) -> Option<Self> {
        (0..u32::take(reader)?).map(|_| T::take(reader)).collect()
    }
}
