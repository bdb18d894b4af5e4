//! Checks a request against the module that it is for.

use super::Module;
use crate::intrinsics::{Argument, Request};
use anyhow::{Context, Result, ensure};
use wasmparser::ValType;

/// Turns the function pointer that the guest gave into a function, and checks the request.
pub fn resolve_request(module: &Module, request: &mut Request) -> Result<()> {
    let pointer = request.function;
    let function = module.table_entry(0, pointer.into());
    request.function = function.with_context(|| format!("`func` is {pointer}, an empty slot of the table"))?;
    check_request(module, request)
}

/// Checks a request's arguments against the parameters of its function.
pub fn check_request(module: &Module, request: &Request) -> Result<()> {
    ensure!(request.function < module.function_count(), "there is no function {}", request.function);
    let params = module.function_type(request.function).params();
    let count = request.arguments.len();
    ensure!(count <= params.len(), "too many arguments: {count}, for {} parameters", params.len());
    for (number, (argument, &param)) in request.arguments.iter().zip(params).enumerate() {
        let (kind, fits) = match argument {
            Argument::Runtime => continue,
            Argument::I32(_) => ("an i32", param == ValType::I32),
            Argument::I64(_) => ("an i64", param == ValType::I64),
            Argument::F32(_) => ("an f32", param == ValType::F32),
            Argument::F64(_) => ("an f64", param == ValType::F64),
            Argument::Buffer(_) | Argument::Memory(..) => ("a buffer", matches!(param, ValType::I32 | ValType::I64)),
        };
        let number = number + request.globals.len();
        ensure!(fits, "argument {number} has the wrong `type`: it is {kind}, and the parameter is {param}");
    }
    Ok(())
}
