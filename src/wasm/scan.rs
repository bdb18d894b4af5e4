//! Validates all function bodies in one parallel pass, and records what later stages need: references to functions,
//! calls to intrinsics, writes to tables, and uses of data segments.

use super::code::{CALL, REF_FUNC, RETURN_CALL};
use super::{Defined, FEATURES, Module};
use crate::intrinsics::Intrinsics;
use rayon::prelude::*;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use wasmparser::{FuncToValidate, FuncValidatorAllocations, Result};

const TABLE_SET: u8 = 0x26;
const GC_PREFIX: u8 = 0xfb;
const BULK_PREFIX: u8 = 0xfc;

#[derive(Default)]
struct Uses {
    writes_tables: AtomicBool,
    names_data: AtomicBool,
}

impl Module<'_> {
    pub(super) fn scan(&mut self, bodies: Vec<Range<usize>>) -> Result<()> {
        let seen = Uses::default();
        let scanned: Vec<_> = (bodies.into_par_iter().zip(self.defined_functions()))
            .map_init(Default::default, |space, (range, function)| self.scan_body(function, range, space, &seen))
            .collect();
        // In order, so that the error is the first one whatever the threads did.
        self.bodies = scanned.into_iter().collect::<Result<_>>()?;
        self.writes_tables = seen.writes_tables.into_inner();
        self.names_data = seen.names_data.into_inner();
        self.spread_intrinsics();
        Ok(())
    }

    fn scan_body(
        &self,
        index: u32,
        range: Range<usize>,
        space: &mut FuncValidatorAllocations,
        seen: &Uses,
    ) -> Result<Defined> {
        let resources = self.resources.as_ref().expect("a module with code has been validated");
        let function = FuncToValidate { resources, index, ty: self.type_index(index), features: FEATURES };
        let mut validator = function.into_validator(std::mem::take(space));
        let mut reader = self.reader(range.clone());
        let (mut references, mut intrinsics) = (Vec::new(), Intrinsics::default());
        validator.read_locals(&mut reader)?;
        while !reader.eof() {
            let at = reader.original_position();
            reader.visit_operator(&mut validator.visitor(at))??;
            let immediate = || self.reader(at + 1..range.end).read_var_u32();
            match self.bytes[at] {
                CALL | RETURN_CALL | REF_FUNC => {
                    let callee = immediate()?;
                    references.push(((at - range.start) as u32, callee));
                    let intrinsic = self.intrinsic(callee).filter(|intrinsic| !intrinsic.calls_host());
                    intrinsics = intrinsics.union(Intrinsics::of(intrinsic.as_slice()));
                }
                TABLE_SET => seen.writes_tables.store(true, Relaxed),
                prefix @ (GC_PREFIX | BULK_PREFIX) => match (prefix, immediate()?) {
                    // table.init, table.copy, table.fill
                    (BULK_PREFIX, 12 | 14 | 17) => seen.writes_tables.store(true, Relaxed),
                    // memory.init, data.drop, array.new_data, array.init_data
                    (BULK_PREFIX, 8 | 9) | (GC_PREFIX, 9 | 18) => seen.names_data.store(true, Relaxed),
                    _ => {}
                },
                _ => {}
            }
        }
        reader.finish_expression(&validator.visitor(reader.original_position()))?;
        *space = validator.into_allocations();
        Ok(Defined { range, references, intrinsics, reached_intrinsics: intrinsics })
    }

    /// Propagates `reached_intrinsics` from callees to callers, to a fixpoint.
    fn spread_intrinsics(&mut self) {
        let mut work: Vec<usize> = (0..self.bodies.len()).filter(|&i| !self.bodies[i].intrinsics.is_empty()).collect();
        if work.is_empty() {
            return;
        }
        let imports = self.imports.len();
        let calls = self.bodies.iter().zip(0u32..).flat_map(|(body, caller)| {
            body.references
                .iter()
                .filter_map(move |&(_, callee)| Some(((callee as usize).checked_sub(imports)?, caller)))
        });
        let callers = crate::util::groups::Groups::new(self.bodies.len(), &calls.collect::<Vec<_>>());
        while let Some(callee) = work.pop() {
            let reached = self.bodies[callee].reached_intrinsics;
            for &caller in &callers[callee] {
                let set = &mut self.bodies[caller as usize].reached_intrinsics;
                if set.union(reached) != *set {
                    *set = set.union(reached);
                    work.push(caller as usize);
                }
            }
        }
    }
}
