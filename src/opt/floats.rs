//! Representation selection for block parameters: a float that crosses blocks as its bits gets its own type back, so
//! that the engine keeps it in a float register. Frame slots and virtual registers hold integers, so this is common.

use crate::ir::{Aliases, Block, Conversion, Function, Op, Origin, Table, ValType, Value, Width};

const TO_BITS: Op = Op::Convert(Conversion::FloatBits(Width::W64));
const FROM_BITS: Op = Op::Convert(Conversion::FromBits(Width::W64));

pub fn retype_params(function: &mut Function) -> bool {
    if !function.insts().any(|inst| matches!(function[inst].op, TO_BITS | FROM_BITS)) {
        return false;
    }
    let floats = choose(function);
    let mut aliases = Aliases::new(function);
    let mut changed = false;
    for block in function.blocks.keys().skip(1) {
        for number in 0..function[block].params.len() {
            let old = function[block].params[number];
            if floats[old] {
                let new = function.new_param(ValType::F64);
                let bits = function.new_inst(TO_BITS, &[new], &[ValType::I64], Origin::default());
                function[block].params[number] = new;
                function[block].insts.insert(0, bits);
                aliases.set(old, bits);
                changed = true;
            }
        }
    }
    if changed {
        aliases.apply(function);
        convert_arguments(function);
        cancel_conversions(function);
    }
    changed
}

/// The i64 parameters that likely code makes from floats or turns into floats, and never computes with.
fn choose(function: &Function) -> Table<Value, bool> {
    let cold = function.cold_blocks();
    let (mut float, mut integer) = (function.value_table(false), function.value_table(false));
    let mut links = Vec::new();
    for (_, data) in function.blocks.iter().filter(|&(block, _)| !cold[block]) {
        for &inst in &data.insts {
            match function[inst].op {
                FROM_BITS => float[function.args(inst)[0]] = true,
                Op::Int(..) | Op::Convert(_) => function.args(inst).iter().for_each(|&arg| integer[arg] = true),
                _ => {}
            }
        }
        for edge in data.terminator.edges.iter().filter(|edge| !edge.is_rare()) {
            for (&arg, &param) in edge.args.iter().zip(&function[edge.to].params) {
                match function[arg].op {
                    TO_BITS => float[param] = true,
                    Op::Param => links.push((arg, param)),
                    Op::Int(..) | Op::Convert(_) => integer[param] = true,
                    _ => {}
                }
            }
        }
    }
    // A parameter that only passes the value on goes with its neighbours.
    const SWEEPS: usize = 4;
    for &(arg, param) in std::iter::repeat_n(links.iter().chain(links.iter().rev()), SWEEPS).flatten() {
        let either = (float[arg] && !integer[arg]) || (float[param] && !integer[param]);
        (float[arg], float[param]) = (float[arg] || either, float[param] || either);
    }
    float.iter().map(|(value, &float)| float && !integer[value] && function[value].ty == ValType::I64).collect()
}

fn convert_arguments(function: &mut Function) {
    for block in function.blocks.keys() {
        for number in 0..function[block].terminator.edges.len() {
            let mut edge = function[block].terminator.edges[number].clone();
            let mut conversions = Vec::new();
            for (arg, param) in edge.args.iter_mut().zip(function[edge.to].params.clone()) {
                *arg = match (function[*arg].op, function[*arg].ty, function[param].ty) {
                    (Op::Const(bits), ValType::I64, ValType::F64) => function.constant(ValType::F64, bits),
                    (TO_BITS, _, ValType::F64) => function.args(*arg)[0],
                    (_, ValType::I64, ValType::F64) => {
                        conversions.push(function.new_inst(FROM_BITS, &[*arg], &[ValType::F64], Origin::default()));
                        conversions[conversions.len() - 1]
                    }
                    _ => *arg,
                };
            }
            if !conversions.is_empty() {
                let between: Block = function.add_block();
                function[between].insts = conversions.into();
                function[between].terminator = crate::ir::Terminator::jump(edge.to, std::mem::take(&mut edge.args));
                edge.to = between;
            }
            function[block].terminator.edges[number] = edge;
        }
    }
    function.renumber_rpo();
}

fn cancel_conversions(function: &mut Function) {
    let mut aliases = Aliases::new(function);
    for inst in function.insts().collect::<Vec<_>>() {
        let Some(&bits) = function.args(inst).last().filter(|&&arg| function[arg].op == TO_BITS) else { continue };
        let float = function.args(bits)[0];
        match &mut function[inst].op {
            &mut FROM_BITS => aliases.set(inst, float),
            Op::Store(access) if access.kind.bytes() == 8 => {
                access.kind = crate::ir::AccessKind::new(ValType::F64, 8);
                function.args_mut(inst)[1] = float;
            }
            _ => {}
        }
    }
    aliases.apply(function);
}
