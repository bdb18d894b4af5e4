//! Explains why a module has no requests, by finding which step of annotating an interpreter is missing.

use super::Locator;
use crate::diagnostics::{Explanation, Spot, Warning};
use crate::intrinsics::{Intrinsic, Intrinsics};
use crate::wasm::Module;
use wasmparser::Operator;

const INIT_FUNCTIONS: [&str; 2] = ["wizer-initialize", "wizer.initialize"];
const MAX_INTERPRETERS: usize = 3;

// Most people run an interpreter that someone else annotated, so advice for its author says whom it is for.
const IMPLEMENT: &str =
    "if you wrote the interpreter: define RUFUS_IMPLEMENTATION before including rufus.h, in exactly one file";
const CALL_REQUEST: &str = "if you wrote the interpreter: once the bytecode is loaded, call \
    `rufus_request(&request, &slot, interpreter, args, count)` in the init function, and afterwards call through the slot";
const KEEP_THE_REQUEST: &str =
    "if you wrote the interpreter: a request must stay in place until the snapshot, so make it static or allocate it";
const USE_ANOTHER_BUILD: &str = "use a build of the interpreter that supports rufus";
const NOTHING_TO_COMPILE: &str = "the output works as it is: an interpreter may leave out code that is not worth \
    compiling, such as a script with no function and no loop";

/// Returns `None` for a core module of a component that has nothing to do with rufus. `is_output` says that the flag is
/// set which marks a module as rufus's output.
pub fn explain(module: &Module, is_output: bool) -> Option<Warning> {
    let has_list = module.abi_exports(&["pending.head"]).next().is_some();
    let init = INIT_FUNCTIONS.into_iter().find(|name| module.has_export(name));
    let mut trail = Explanation::default();
    let cause = if is_output {
        trail.advise(&["give rufus the module as its compiler made it"]);
        "rufus has handled this module's requests already".into()
    } else if !has_list && module.imported_intrinsics().is_empty() {
        return None;
    } else if !has_list {
        trail.advise(&[USE_ANOTHER_BUILD, IMPLEMENT, CALL_REQUEST]);
        "the module does not export `rufus.pending.head`, so -w would find no request either".into()
    } else if let Some(init) = init {
        trail.advise(&["pass -w, and the init function's arguments after `--`"]);
        format!("`{init}` has not run; run it with -w")
    } else {
        trail.advise(&[NOTHING_TO_COMPILE, CALL_REQUEST, KEEP_THE_REQUEST]);
        "the guest's list is empty, as its init function, which -w runs, found nothing to compile; \
        the program will run interpreted"
            .into()
    };

    let is_interpreter = |&function: &u32| module.intrinsics_in(function).meets(Intrinsics::CONTEXTS);
    for function in module.defined_functions().filter(is_interpreter).take(MAX_INTERPRETERS) {
        trail.label(first_context(module, function), None, "this interpreter is annotated, and no request names it");
    }
    let warning = Warning { explanation: trail, ..Warning::new(format!("nothing was requested: {cause}")) };
    Some(Locator::new(module).resolve(warning))
}

/// The warning for an input in which no module uses rufus's ABI.
pub fn unannotated() -> Warning {
    let mut warning =
        Warning::new("nothing was requested: the input has no request list, so -w would find none either");
    warning.explanation.advise(&[USE_ANOTHER_BUILD, IMPLEMENT, CALL_REQUEST]);
    warning
}

/// Where a function first calls a context intrinsic.
fn first_context(module: &Module, function: u32) -> Option<Spot> {
    let operators = module.body(function).get_operators_reader().ok()?;
    let (_, offset) = operators.into_iter_with_offsets().map_while(Result::ok).find(|(operator, _)| {
        matches!(*operator, Operator::Call { function_index }
            if matches!(module.intrinsic(function_index), Some(Intrinsic::PushContext | Intrinsic::UpdateContext)))
    })?;
    module.spot(offset as u32)
}
