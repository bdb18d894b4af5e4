//! Damages a list of requests in a guest's memory. rufus must serve it, or refuse it and name the request.

use crate::choices::{Choices, only_warns_of};
use anyhow::{Context, Result, ensure};
use rufus::Specializer;

const HEAD: u32 = 0x100;
const END_OF_MEMORY: u32 = 0x1_0000;

/// The words from `HEAD` on: the head, three slots, two requests, and arguments of every type.
#[rustfmt::skip]
const SOUND: &[u32] = &[
    0x110, 0, 0, 0,
    0x130, 0, 0, 0, 1, 0x150, 72, 0x104,
    0, 0x110, 0, 1, 1, 0x198, 80, 0x108,
    1, 4, 6, 8, 0x0403_0201, 0x0605,  1, 1, 7, 0,  1, 2, 0, 0,  1, 3, 0, 0,
    1, 6, 0x160, 8,  1, 7, 0x160, 4,  1, 5, 0x160, 8,  0, 255, 0, 0,  1, 255, 0, 0,
];

fn module(words: &[u32]) -> String {
    let data: String = words.iter().flat_map(|word| word.to_le_bytes()).map(|byte| format!("\\{byte:02x}")).collect();
    format!(
        r#"(module (import "host" "f" (func $imported (param i32))) (memory 1)
  (table 4 funcref) (elem (i32.const 1) $generic $imported)
  (func $generic (param i32 i64 f32 f64) (result i64) (i64.add (i64.load8_u offset=2 (local.get 0)) (local.get 1)))
  (func (export "rufus.pending.head") (result i32) (i32.const {HEAD}))
  (data (i32.const {HEAD}) "{data}"))"#
    )
}

pub fn check(choices: &mut Choices) -> Result<()> {
    let (mut words, damages) = (SOUND.to_vec(), choices.below(5));
    for _ in 0..damages {
        let at = choices.below(words.len());
        words[at] = match choices.below(5) {
            0 => choices.number() as u32,
            1 => HEAD + choices.below(4 * SOUND.len()) as u32,
            2 => END_OF_MEMORY - choices.below(40) as u32,
            3 => choices.pick(SOUND),
            _ => words[at].wrapping_add_signed(choices.pick(&[1, -1, 8, -8, 16, -16])),
        };
    }
    let (text, options) = (module(&words), choices.options());
    let judge = || match Specializer::new(options).run(text.as_bytes()) {
        Ok(output) => {
            ensure!(
                damages > 0 || output.report.count(rufus::Outcome::Specialized) == 2,
                "a sound list was not served"
            );
            only_warns_of(&output.report, &["nothing was requested", "is imported"])?;
            Ok(wasmparser::validate(&output.wasm).map(drop)?)
        }
        Err(error) if damages > 0 && error.to_string().starts_with("request ") => Ok(()),
        Err(error) => Err(error),
    };
    judge().context(text.clone())
}
