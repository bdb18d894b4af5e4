//! The binary form of what caches keep, in Wasm's own encodings. Only one build of rufus can read it back.

use smallvec::SmallVec;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;
use wasm_encoder::Encode;
pub use wasmparser::BinaryReader;

pub trait Codec: Sized {
    fn put(&self, out: &mut Vec<u8>);
    fn take(reader: &mut BinaryReader) -> Option<Self>;
}

/// A cache entry: a checksum over its key and its value, and then the value.
pub fn seal(key: &[u8; 32], put: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut entry = vec![0; blake3::OUT_LEN];
    put(&mut entry);
    let checksum = blake3::keyed_hash(key, &entry[blake3::OUT_LEN..]);
    entry[..blake3::OUT_LEN].copy_from_slice(checksum.as_bytes());
    entry
}

/// `None` if the entry is damaged, or was sealed under another key.
pub fn unseal<T: Codec>(key: &[u8; 32], entry: &[u8]) -> Option<T> {
    let (checksum, rest) = entry.split_first_chunk::<{ blake3::OUT_LEN }>()?;
    (blake3::keyed_hash(key, rest) == *checksum).then(|| T::take(&mut BinaryReader::new(rest, 0)))?
}

/// Implements [`Codec`] for a type by the two given expressions.
macro_rules! codec {
    ($ty:ty $(where $($param:ident),+)?, |$this:ident, $out:ident| $put:expr, |$reader:ident| $take:expr) => {
        impl<$($($param: $crate::util::codec::Codec),+)?> $crate::util::codec::Codec for $ty {
            fn put(&self, $out: &mut Vec<u8>) {
                let $this = self;
                $put
            }

            fn take($reader: &mut $crate::util::codec::BinaryReader) -> Option<Self> {
                Some($take)
            }
        }
    };
}

/// Implements [`Codec`] for a struct by the listed fields. The others get the values after the semicolon.
macro_rules! codec_for_struct {
    ($ty:ident { $($field:ident),* $(; $($other:ident: $value:expr),*)? }) => {
        $crate::util::codec::codec!(
            $ty,
            |this, out| { $($crate::util::codec::Codec::put(&this.$field, out);)* },
            |reader| $ty { $($field: $crate::util::codec::Codec::take(reader)?,)* $($($other: $value),*)? }
        );
    };
}

/// Implements [`Codec`] for an enum by its variants, each with a tag.
macro_rules! codec_for_enum {
    ($ty:ty { $($tag:literal $variant:ident $(($($part:ident),*))? $({ $($field:ident),* })?),* $(,)? }) => {
        $crate::util::codec::codec!(
            $ty,
            |this, out| match this {
                $(Self::$variant $(($($part),*))? $({ $($field),* })? => {
                    out.push($tag);
                    $($($crate::util::codec::Codec::put($part, out);)*)?
                    $($($crate::util::codec::Codec::put($field, out);)*)?
                })*
            },
            |reader| match reader.read_u8().ok()? {
                $($tag => {
                    $($(let $part = $crate::util::codec::Codec::take(reader)?;)*)?
                    $($(let $field = $crate::util::codec::Codec::take(reader)?;)*)?
                    Self::$variant $(($($part),*))? $({ $($field),* })?
                })*
                _ => return None,
            }
        );
    };
}

pub(crate) use {codec, codec_for_enum, codec_for_struct};

codec!(bool, |this, out| out.push((*this).into()), |reader| reader.read_u8().ok()? != 0);
codec!(u16, |this, out| u32::from(*this).put(out), |reader| u32::take(reader)?.try_into().ok()?);
codec!(u32, |this, out| this.encode(out), |reader| reader.read_var_u32().ok()?);
codec!(u64, |this, out| this.encode(out), |reader| reader.read_var_u64().ok()?);
codec!(usize, |this, out| (*this as u64).put(out), |reader| u64::take(reader)?.try_into().ok()?);
codec!([u8; 16], |this, out| out.extend(this), |reader| reader.read_bytes(16).ok()?.try_into().ok()?);
codec!([u8; 32], |this, out| out.extend(this), |reader| reader.read_bytes(32).ok()?.try_into().ok()?);
codec!(String, |this, out| this.encode(out), |reader| reader.read_unlimited_string().ok()?.into());
codec!(Vec<u8>, |this, out| this.as_slice().encode(out), |reader| {
    let len = u32::take(reader)? as usize;
    reader.read_bytes(len).ok()?.into()
});
codec!(Range<u32>, |this, out| (this.start, this.end).put(out), |reader| u32::take(reader)?..u32::take(reader)?);
codec!(Box<T> where T, |this, out| T::put(this, out), |reader| Box::new(T::take(reader)?));
codec!(Arc<T> where T, |this, out| T::put(this, out), |reader| Arc::new(T::take(reader)?));
codec!(Vec<T> where T, |this, out| put_all(this.iter(), out), |reader| take_all(reader)?);
codec!(Arc<[T]> where T, |this, out| put_all(this.iter(), out), |reader| take_all(reader)?);
codec!(SmallVec<[T; 2]> where T, |this, out| put_all(this.iter(), out), |reader| take_all(reader)?);
codec!(Option<T> where T, |this, out| put_all(this.iter(), out), |reader| take_all::<T, Vec<T>>(reader)?.pop());
codec!(
    (A, B) where A, B,
    |this, out| {
        this.0.put(out);
        this.1.put(out);
    },
    |reader| (A::take(reader)?, B::take(reader)?)
);
codec!(
    Result<T, E> where T, E,
    |this, out| {
        this.is_ok().put(out);
        this.as_ref().map(|value| value.put(out)).unwrap_or_else(|error| error.put(out));
    },
    |reader| if bool::take(reader)? { Ok(T::take(reader)?) } else { Err(E::take(reader)?) }
);

impl<T: Codec + Ord> Codec for BTreeSet<T> {
    fn put(&self, out: &mut Vec<u8>) {
        put_all(self.iter(), out);
    }

    fn take(reader: &mut BinaryReader) -> Option<Self> {
        take_all(reader)
    }
}

impl<K: Codec + Ord, V: Codec> Codec for BTreeMap<K, V> {
    fn put(&self, out: &mut Vec<u8>) {
        self.len().put(out);
        for (key, value) in self {
            key.put(out);
            value.put(out);
        }
    }

    fn take(reader: &mut BinaryReader) -> Option<Self> {
        take_all(reader)
    }
}

fn put_all<'a, T: Codec + 'a>(items: impl ExactSizeIterator<Item = &'a T>, out: &mut Vec<u8>) {
    items.len().put(out);
    items.for_each(|item| item.put(out));
}

fn take_all<T: Codec, C: FromIterator<T>>(reader: &mut BinaryReader) -> Option<C> {
    (0..usize::take(reader)?).map(|_| T::take(reader)).collect()
}
