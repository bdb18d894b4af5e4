//! Small functions full of branches, masks, overlapping accesses and intrinsics. They press on what the specializer
//! believes of values and memory where paths part and meet, which modules from wasm-smith seldom do.

mod text;

use crate::choices::{Choices, LOSSES, only_warns_of};
use crate::observe::{AtTrap, Guest, compile};
use crate::profiles::WrongProfile;
use anyhow::{Context, Result};
use rufus::{Argument, Request, Specializer};
use text::BUFFER_ADDRESS;
use wasmtime::Val;

const RUNS: usize = 6;
const BUFFER_SIZE: usize = 24;

pub fn check(choices: &mut Choices) -> Result<()> {
    let mut options = choices.options();
    options.rebuild_all = choices.one_in(8);
    let profile = WrongProfile::new(choices);
    let buffer: Vec<u8> = (0..BUFFER_SIZE).map(|_| choices.number() as u8).collect();
    let mut runs: Vec<[u64; 4]> = (0..RUNS).map(|_| std::array::from_fn(|_| choices.number())).collect();

    let mut arguments = vec![match choices.below(3) {
        0 => Argument::Buffer(buffer.clone()),
        1 => Argument::Memory(BUFFER_ADDRESS, buffer.clone()),
        _ => Argument::Runtime,
    }];
    for (number, fixed) in runs[0].into_iter().enumerate() {
        if choices.one_in(4) {
            runs.iter_mut().for_each(|run| run[number] = fixed);
            arguments.push(if number < 2 { Argument::I32(fixed as u32) } else { Argument::I64(fixed) });
        } else {
            arguments.push(Argument::Runtime);
        }
    }
    let module = text::module(choices, &buffer);
    let at_trap = if options.strict && !module.has_virtual_state { AtTrap::Everything } else { AtTrap::TheTrap };

    let compare = || {
        let wasm = wat::parse_str(&module.text)?;
        let request = Request::new(module.function, arguments.clone());
        // Two requests, so that they have code to share.
        let output = profile.build(&options, |options| {
            let specializer = Specializer::new(options).export("open", Request::new(module.function, Vec::new()));
            specializer.export("specialized", request.clone()).run(&wasm)
        })?;
        only_warns_of(&output.report, &[&WrongProfile::WARNINGS[..], &LOSSES].concat())?;
        let (original, changed) = (compile(&rufus::polyfill(&wasm)?)?, compile(&output.wasm)?);
        for &[a, b, c, d] in &runs {
            let args: [Val; 5] = [
                (BUFFER_ADDRESS as i32).into(),
                (a as i32).into(),
                (b as i32).into(),
                (c as i64).into(),
                (d as i64).into(),
            ];
            let expected = Guest::new(&original)?.observe("generic", &args)?;
            for name in ["specialized", "open"] {
                let actual = Guest::new(&changed)?.observe(name, &args)?;
                expected.compare(&actual, at_trap).with_context(|| format!("calling `{name}` with {args:?}"))?;
            }
        }
        anyhow::Ok(())
    };
    compare().with_context(|| format!("{}\n{options:?}\n{profile:?}\n{arguments:?}\n", module.text))
}
