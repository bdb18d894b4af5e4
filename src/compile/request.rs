//! Takes one request from generic code to relocatable Wasm. Whatever goes wrong there stays that request's own.

use super::pgo::PgoPlan;
use super::templates::{Template, Templates};
use crate::config::{Limit, Mechanism, Meter};
use crate::diagnostics::{Attempt, contained};
use crate::emit::{Sizes, emit_measured};
use crate::intrinsics::{Intrinsic, Request};
use crate::ir::{Function, Loops};
use crate::opt::{self, Outlined};
use crate::profile::Site;
use crate::report::details::{self, Draft};
use crate::specialize::{Log, Mode, Program};
use crate::wasm::{Body, Signature};

/// All that came of one request.
pub struct Unit {
    pub result: Attempt<Compiled>,
    pub log: Log,
    pub steps: u64,
}

pub struct Compiled {
    pub body: Body,
    /// The templates that it calls, which other requests may have too; once those are filled, the functions.
    pub shared: Vec<Template>,
    /// How deeply its likely paths nest loops.
    pub loop_depth: u32,
    pub ir: Option<String>,
    pub details: Option<Draft>,
}

/// What a request has to do with profiles.
#[derive(Clone, Copy)]
pub enum Feedback<'a> {
    None,
    /// It gets probes, under this number.
    Probes(u32),
    /// It gets probes, which this pass then replaces. It is given their sites.
    #[cfg_attr(not(feature = "host"), allow(dead_code))]
    Counters(&'a (dyn Fn(&mut Function, &[Site]) + Sync)),
    /// It is the request of this number in that guidance.
    Guided(&'a PgoPlan<'a>, usize),
}

pub fn request<'a>(program: &'a Program<'a>, templates: &Templates, request: &Request, feedback: Feedback) -> Unit {
    let Program { module, options, .. } = *program;
    let run = |spent: u64, is_hot, optimized: &dyn Fn(&mut Meter<'a>, &mut Log) -> Attempt<Function>| {
        let (mut meter, mut log) = (Meter::new(&options.limits), Log::default());
        meter.add(spent as usize);
        let result = contained(|| {
            let function = optimized(&mut meter, &mut log)?;
            finish(program, templates, request, function, is_hot, &mut meter, &mut log)
        });
        (log.positions, log.census) = Default::default();
        Unit { result, log, steps: meter.steps() }
    };
    if let Feedback::Guided(guidance, number) = feedback
        && guidance.weight(number) > 0
    {
        let unit = run(0, guidance.is_hot(number), &|meter, log| guidance.optimized(program, number, meter, log));
        let Err(fallback) = unit.result.as_ref() else { return unit };
        let (mut plain, mut warning) = (self::request(program, templates, request, Feedback::None), fallback.cause());
        warning.reason = format!("did without the profile, because with it: {}", warning.reason);
        plain.log.warnings.extend(plain.result.is_ok().then_some(warning));
        return plain;
    }

    let probes = match feedback {
        Feedback::Probes(number) => Some(number),
        Feedback::Counters(_) => Some(0),
        _ => None,
    };
    let attempt = |literal, spent| {
        run(spent, false, &|meter, log| {
            let mut function = program.specialize(request, Mode { literal, probes, guide: None }, meter, log)?;
            if let Feedback::Counters(lower) = feedback {
                lower(&mut function, &log.sites);
                opt::clean_up(&mut function, options.strict, options)?;
            }
            opt::optimize(&mut function, module, options.strict, options, meter).map(|()| function)
        })
    };
    let first = attempt(false, 0);
    if first.result.as_ref().is_err_and(|fallback| !fallback.fatal) && first.log.took_liberties {
        // Both attempts count toward the limit, but the second has at least a quarter of it.
        let mut second = attempt(true, first.steps.min(options.limits[Limit::Steps] / 4 * 3));
        if let (Ok(_), Err(mut fallback)) = (&second.result, first.result) {
            fallback.warning.reason =
                format!("followed no calls and chose no contexts, because with those it {}", fallback.warning.reason);
            second.log.warnings.push(fallback.warning);
        }
        second.log.dependencies.extend(first.log.dependencies);
        return second;
    }
    first
}

/// From optimized IR on. `is_hot` says that a profile has marked the function's rare edges.
fn finish<'a>(
    program: &'a Program<'a>,
    templates: &Templates,
    request: &Request,
    mut function: Function,
    is_hot: bool,
    meter: &mut Meter<'a>,
    log: &mut Log,
) -> Attempt<Compiled> {
    let Program { module, options, .. } = *program;
    let loop_depth = function.has_loops().then(|| {
        let (loops, cold) = (Loops::new(&function), function.cold_blocks());
        // A cycle with several entries is no natural loop, and counts all the same.
        function.blocks.keys().filter(|&block| !cold[block]).map(|block| loops.depth(block)).fold(1, u32::max)
    });
    let mut survey = options.keep_details.then(|| (details::tally(&log.census.events, &function), Sizes::default()));
    let (mut shared, mut calls) = (Vec::<Template>::new(), Vec::new());
    let mut add_call = |calls: &mut Vec<_>, template: Template, constants| {
        calls.push((template.0, constants));
        if shared.iter().all(|(digest, _)| *digest != template.0) {
            shared.push(template);
        }
    };
    for continuation in std::mem::take(&mut log.continuations) {
        add_call(&mut calls, templates.continuation(program, continuation)?, Vec::new());
    }
    if options.uses(Mechanism::Sharing) {
        // A guest that marks its slow paths knows better than any guess.
        let only_cold = is_hot || module.imported_intrinsics().contains(Intrinsic::Cold);
        let outlined = opt::outline(&mut function, calls.len() as u32, module.first_scratch_global(), only_cold);
        for Outlined { template, constants } in outlined {
            add_call(&mut calls, templates.outlined(template, options)?, constants);
        }
        opt::checked(&function, "outlining", options)?;
    }
    opt::shrink(&mut function, options)?;
    let signature = Signature::Declared(module.type_index(request.function));
    let body = emit_measured(&function, signature, &calls, options, meter, survey.as_mut().map(|(_, sizes)| sizes))?;
    Ok(Compiled {
        body,
        shared,
        loop_depth: loop_depth.unwrap_or(0),
        ir: options.keep_ir.then(|| function.to_string()),
        details: survey.map(|(tallies, sizes)| Draft::new(tallies, &function, &sizes, &log.census)),
    })
}
