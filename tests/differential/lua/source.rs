//! Derives Lua source from the grammar.

use super::grammar::RULES;
use crate::choices::Choices;

/// Each statement of a program draws from its own bytes, so that shrinking can drop one and leave the others alone.
pub const STATEMENT_BYTES: usize = 128;

/// How deep statements nest in statements, and expressions in those, before only leaves are chosen.
const MAX_STATEMENT_DEPTH: u32 = 2;
const MAX_EXPRESSION_DEPTH: u32 = 2;

const IMPORTS: &str = "local prelude = require 'prelude'
local show, dump, text, tick = prelude.show, prelude.dump, prelude.text, prelude.tick
local alias, collect, poke = prelude.alias, prelude.collect, prelude.poke
";

const LOCALS: &str = "local j, m, w, l, r, f = 2, 0.25, nil, { 1, 2 }, { x = 1 }, math.max";

/// Where in the program a rule is expanded.
#[derive(Clone, Copy, Default)]
struct Scope {
    statement_depth: u32,
    expression_depth: u32,
    in_loop: bool,
    has_varargs: bool,
}

impl Scope {
    fn allows(self, production: &str) -> bool {
        let uses_varargs = production.contains("...") && !production.contains("$vararg_body");
        (self.in_loop || !production.contains("break")) && (self.has_varargs || !uses_varargs)
    }
}

struct Writer<'a> {
    choices: Choices<'a>,
    text: &'a mut String,
}

impl Writer<'_> {
    fn derive(&mut self, name: &str, mut scope: Scope) {
        let rule = RULES.iter().find(|rule| rule.name == name).unwrap_or_else(|| panic!("no rule `{name}`"));
        scope.in_loop |= name == "loop";
        if name.ends_with("body") {
            (scope.in_loop, scope.has_varargs) = (false, name == "vararg_body");
        }
        let (depth, max_depth) = match name {
            "statement" => (&mut scope.statement_depth, MAX_STATEMENT_DEPTH),
            _ => (&mut scope.expression_depth, MAX_EXPRESSION_DEPTH),
        };
        let is_branch = !rule.branches.is_empty()
            && *depth < max_depth
            && !self.choices.below(3 + *depth as usize).is_multiple_of(3);
        *depth += u32::from(is_branch);
        let production = self.choices.pick(if is_branch { rule.branches } else { rule.leaves });
        if name == "statement" {
            self.text.truncate(self.text.trim_end().len());
            *self.text += &format!("\n{}", "  ".repeat((scope.statement_depth + u32::from(!is_branch)) as usize));
        }
        self.expand(if scope.allows(production) { production } else { rule.leaves[0] }, scope);
    }

    fn expand(&mut self, production: &str, scope: Scope) {
        let (unique, mut parts) = (self.text.len(), production.split('$'));
        self.text.extend(parts.next());
        for part in parts {
            let (name, rest) =
                part.split_at(part.find(|c: char| !c.is_ascii_lowercase() && c != '_').unwrap_or(part.len()));
            match name {
                "" => self.text.push('$'),
                "unique" => *self.text += &unique.to_string(),
                _ => self.derive(name, scope),
            }
            *self.text += rest;
        }
    }
}

/// A script that runs each of these programs. They share no state.
pub fn script(programs: &[Vec<u8>]) -> String {
    let mut text = IMPORTS.to_owned();
    for program in programs {
        // A function that takes varargs returns and makes tail calls in another way.
        let scope = Scope { has_varargs: program.last().is_some_and(|byte| byte % 2 == 1), ..Scope::default() };
        let varargs = if scope.has_varargs { ", ..." } else { "" };
        text += &format!("do local u = 0; G = 0; prelude.run(function(i, n, s, v{varargs})\n  {LOCALS};");
        for bytes in program.chunks(STATEMENT_BYTES) {
            Writer { choices: Choices::new(bytes), text: &mut text }.expand("$statement;", scope);
        }
        text += "\n  dump(r); dump(l); return i, j, u, G, n, m, s, v, w, #l\nend) end\n";
    }
    text
}
