//! Random programs of nested loops, closures and returns.
//!
//! Each is printed twice: with literal blocks, which the compiler inlines, and with blocks that pass through a message,
//! so that every one is a closure. Both must give the same numbers, in every way of running.

use crate::COLLECTING;
use crate::support::Folder;

const METHODS: usize = 24;

struct Writer {
    seed: u64,
    variables: Vec<String>,
    names: usize,
}

impl Writer {
    fn below(&mut self, limit: usize) -> usize {
        self.seed = self.seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.seed >> 33) as usize % limit
    }

    fn variable(&mut self) -> String {
        let index = self.below(self.variables.len());
        self.variables[index].clone()
    }

    /// A block with a local, whose value is a number. `«` and `»` mark it, to be replaced.
    fn block(&mut self, depth: usize, has_parameter: bool) -> String {
        self.names += 1;
        let (outer, parameter, local) = (self.variables.len(), format!("p{}", self.names), format!("v{}", self.names));
        self.variables.extend(has_parameter.then(|| parameter.clone()));
        let first = self.number(0);
        self.variables.push(local.clone());
        let (statement, result) = (self.number(depth), self.number(depth));
        self.variables.truncate(outer);
        let head = if has_parameter { format!(":{parameter} |") } else { String::new() };
        format!("«[ {head} | {local} | {local} := {local} ifNil: [ {first} ]. {statement}. {result} ]»")
    }

    fn condition(&mut self, depth: usize) -> String {
        let test = format!("({} {} {})", self.number(depth), ["<", ">=", "=", "~="][self.below(4)], self.number(0));
        match self.below(4) {
            0 => format!("({test} {} «[ {} ]»)", ["and:", "or:"][self.below(2)], self.condition(0)),
            1 => format!("{test} not"),
            _ => test,
        }
    }

    fn number(&mut self, depth: usize) -> String {
        let Some(inner) = depth.checked_sub(1) else {
            return if self.below(3) == 0 { self.below(9).to_string() } else { self.variable() };
        };
        match self.below(10) {
            0 | 1 => format!("({} := {})", self.variable(), self.number(inner)),
            2 => format!("({} * 3 + {} % 1009)", self.number(0), self.number(inner)),
            3 => format!("({} - {} bitXor: {})", self.number(inner), self.number(inner), self.number(0)),
            4 => format!(
                "({} ifTrue: {} ifFalse: {})",
                self.condition(inner),
                self.block(inner, false),
                self.block(0, false)
            ),
            5 => format!("({} % 3 to: 2 do: {})", self.number(inner), self.block(inner, true)),
            6 => format!("({} % 3 timesRepeat: {})", self.number(0), self.block(inner, false)),
            7 => format!("(self keep: [ {} := {} + 1 ])", self.variable(), self.number(0)),
            8 => format!("({} value: {})", self.block(inner, true), self.number(inner)),
            _ => format!(
                "({} % 7 = 0 ifTrue: «[ ^ {} ]» ifFalse: «[ {} ]»)",
                self.number(0),
                self.number(0),
                self.number(inner)
            ),
        }
    }
}

#[test]
fn inlined_blocks_mean_what_closures_do() {
    let mut writer = Writer { seed: 16, variables: ["a", "b", "field"].map(String::from).into(), names: 0 };
    let (mut methods, mut calls) = (String::new(), String::new());
    for n in 0..METHODS {
        let body = format!("| b | b := 1. {}. {}. ^ {} + a + b", writer.number(4), writer.number(3), writer.number(3));
        methods += &format!("inlined{n}: a = ( {} )\n", body.replace(['«', '»'], ""));
        methods += &format!("sent{n}: a = ( {} )\n", body.replace('«', "(self same: ").replace('»', ")"));
        for name in ["inlined", "sent"] {
            calls += &format!("self try: [ :a | self {name}{n}: a ].\n");
        }
    }
    let source = format!(
        "Main = ( | field kept |
            run = ( {calls} )
            same: block = ( ^ block )
            keep: block = ( kept append: block. ^ kept size )
            try: method = (
                field := 0.
                1 to: 20 do: [ :a |
                    kept := Vector new.
                    ((method value: a) asString + ' ' + (kept asArray collect: [ :it | it value ]) sum + ' ') print ].
                field println )
            {methods} )"
    );
    let folder = Folder::with(&[("Main.som", &source)]);
    let expected = folder.interpret(crate::SOM, &["Main.som"]).ok();
    let lines = Vec::from_iter(expected.lines());
    assert_eq!(lines.len(), 2 * METHODS);
    lines.chunks(2).enumerate().for_each(|(n, pair)| assert_eq!(pair[0], pair[1], "method {n} of {source}"));
    folder.run_in_every_way(COLLECTING, |way, ran| assert_eq!(ran.ok(), expected, "{way}"));
}
