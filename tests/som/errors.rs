//! Whatever a program gets wrong, it ends with a message and status 1, and never with a trap.

use crate::SOM;
use crate::support::Folder;

#[test]
fn a_syntax_error_names_its_file_and_line() {
    for (source, message) in [
        ("Main = (\n run = (\n 1 + ) )", "Main.som:3: expected an expression, found `)`"),
        ("Main = (\n run = ( 'a\nb' foo: ) )", "Main.som:3: expected an expression"),
        ("Main = (\n\n \"open\n )", "Main.som:3: this comment does not end"),
        ("Main = (\n run = ( 'open ) )", "Main.som:2: this string does not end"),
        ("Main = ( run = ( '\\q' ) )", "Main.som:1: this string has the unknown escape `\\q`"),
        ("Main = ( run = (\n $a ) )", "Main.som:2: unexpected character '$'"),
        ("Main = ( run = (\n x := 1 ) )", "Main.som:2: cannot assign to `x`"),
        ("Main = ( run = ( ^ 1.\n 2 ) )", "Main.som:2: expected `)`"),
        ("Main = ( run = ( [ :a :b :c | a ] ) )", "Main.som:1: a block has at most two parameters"),
        ("Main = ( | | = self = ( ) )", "Main.som:1: `self` cannot be declared"),
        ("Main = ( run = ( ", "Main.som:1: expected an expression, found the end of the file"),
        ("", "Main.som:1: expected a name"),
        ("\nOther = ( )", "Main.som:2: this file must define Main, not Other"),
        ("Main = Nowhere ( )", "Main.som:1: cannot find the superclass Nowhere"),
        ("Main = Main ( )", "Main inherits from itself"),
        ("Main = Array ( | x | )", "Main.som:1: a core class, an array or a string cannot have fields"),
    ] {
        let folder = Folder::with(&[("Main.som", source)]);
        folder.interpret(SOM, &["Main.som"]).fails_with(message);
        folder.compile(SOM, &[], &["Main.som"]).fails_with(message);
    }
}

#[test]
fn an_expression_nests_as_deeply_as_the_stack_allows() {
    let forms = [
        ("(", ")"),
        ("[", "]"),
        ("#(", ")"),
        ("", " + 1"),
        ("x := ", ""),
        ("1 to: 1 do: [ :n | ", "]"),
        ("nil ifNil: [ 1 max: 1 + (", ") ]"),
    ];
    for (before, after) in forms {
        let run = |depth| {
            let body = format!("| x | {}1{}", before.repeat(depth), after.repeat(depth));
            Folder::with_main(&body, "").interpret(SOM, &["Main.som"])
        };
        run(100).ok();
        for ran in [200, 300, 440].map(run).into_iter().filter(|ran| ran.code != 0).chain([run(50_000)]) {
            ran.fails_with("Main.som:2: this expression is nested too deeply");
        }
    }
}

#[test]
fn a_primitive_says_what_is_wrong_with_its_arguments() {
    for (statement, message) in [
        (
            "(Array new: 2) at: 3",
            "Array>>at:: index 3 is out of bounds for a length of 2\n    in Main>>run (Main.som:2)",
        ),
        ("(Array new: 2) at: 0 put: 1", "index 0 is out of bounds"),
        ("(Array new: 2) at: 4294967297", "index 4294967297 is out of bounds"),
        ("Array new: -1", "the length is negative or too large"),
        ("'abc' charAt: 4", "4 to 4 is out of bounds for a length of 3"),
        ("1 / 0", "division by zero"),
        ("1 % 0", "division by zero"),
        ("1 + 'a'", "expected a number, found an instance of String"),
        ("1.0 < nil", "expected a number, found an instance of Nil"),
        ("1 << -1", "the shift is negative"),
        ("(0.0 // 0.0) round", "NaN is not an integer"),
        ("Integer new + 1", "expected an integer"),
        ("Block1 new value", "expected a block"),
        ("Method new signature", "expected a method"),
        ("Main class new", "a metaclass has only one instance"),
        ("self instVarAt: 1", "there is no such field"),
        ("1 perform: #+", "#+ cannot be sent with 0 arguments"),
        ("1 perform: #key inSuperclass: Pair", "an instance of Integer does not inherit Pair>>key"),
        ("3 ifTrue: [ 1 ]", "a condition is an instance of Integer, not true or false"),
        ("self native", "Main>>native: there is no such primitive"),
        ("| all | all := Vector new. [ true ] whileTrue: [ all append: (Array new: 60000000) ]", "out of memory"),
    ] {
        Folder::with_main(statement, "native = primitive").interpret(SOM, &["Main.som"]).fails_with(message);
    }
}

#[test]
fn the_library_reports_what_a_program_does_not_handle() {
    for (statement, message) in [
        ("3 frob: 4", "Method frob: not found in class Integer"),
        ("Nowhere new", "There is no global or class called Nowhere"),
        ("self escape value", "A block cannot return from a method that has returned"),
    ] {
        let ran = Folder::with_main(statement, "escape = ( ^ [ ^ 1 ] )").interpret(SOM, &["Main.som"]);
        assert_eq!(ran.stdout, format!("\nERROR: {message}\n"));
        ran.fails_with("in Main>>run");
    }
}

#[test]
fn deep_recursion_is_an_error_on_the_default_stack() {
    let locals = String::from_iter((0..60).map(|n| format!("v{n} ")));
    let sums = String::from_iter((0..60).map(|n| format!("v{n} := n * {n} + v{}.", n.max(1) - 1)));
    let (fields, adds) = (locals.replace('v', "f"), String::from_iter((0..60).map(|n| format!("t := t + f{n}. "))));
    let methods = format!(
        "Main = ( | {fields} | run: args = ( 1 to: 60 do: [ :n | self instVarAt: n put: n ]. self perform: args last asSymbol )
        plain = ( self plain )
        operator = ( self + 1 )  + other = ( ^ self + other + 1 )
        block = ( #(1) do: [ :it | self block ] )
        reflection = ( self perform: #reflection )
        unknown = ( self frob )  doesNotUnderstand: selector arguments: arguments = ( self frob )
        global = ( Nowhere )  unknownGlobal: name = ( ^ Nowhere )
        cycle = ( | a | a := Array with: #perform:withArguments: with: nil. a at: 2 put: a.
                  self perform: a first withArguments: a )
        loop = ( 1 to: 9 do: [ :n | n = 9 ifTrue: [ self loop ] ] )
        large = ( self large: 1 )  large: n = ( | {locals} | v0 := 0. {sums} ^ (self large: n + 1) + v59 + v30 )
        long = ( | t | t := 0. 1 to: 2 do: [ :n | {adds} ]. self long. {adds} ^ t )
        inlined = ( self inlined: 1 )
        inlined: n = ( ^ (self a: n) + (self a: n + 1) + (self a: n + 2) + (self a: n + 3) + (self inlined: n + 1) )
        a: n = ( ^ (self b: n) * (self b: n + 1) + (self b: n + 2) % 1000 )  b: n = ( ^ (Array with: n) first + n ) )"
    );
    let folder = Folder::with(&[("Main.som", &methods)]);
    let (som, overflow) = (crate::interpreter(SOM), "stack overflow: the recursion is too deep");
    let ways =
        ["plain", "operator", "block", "reflection", "unknown", "global", "cycle", "loop", "large", "long", "inlined"];
    let run_all = |flags: &[&str]| {
        for way in ways {
            let profile = format!("{way}.profile");
            let flags = Vec::from_iter(flags.iter().map(|&flag| if flag == "PROFILE" { &profile } else { flag }));
            folder.rufus(&[&["run", "--engine-defaults"], &flags[..], &[way]].concat()).fails_with(overflow);
        }
    };
    run_all(&["--dir", ".", &som, "Main.som"]);
    run_all(&["--tiered", "--hot=2,20", "--wait", "--dir", ".", &som, "Main.som"]);
    folder.compile(SOM, &["--instrument"], &["Main.som"]).ok();
    run_all(&["--record", "PROFILE", "app.wasm"]);
    let profiles = ways.map(|way| format!("--profile={way}.profile"));
    for flags in [Vec::new(), vec!["--quick"], Vec::from_iter(profiles.iter().map(String::as_str))] {
        folder.compile(SOM, &flags, &["Main.som"]).ok();
        run_all(&["app.wasm"]);
    }
}

#[test]
fn a_variable_gives_a_larger_stack_its_depth() {
    let methods = "run: args = ( (self sum: args last asInteger) println )
        sum: n = ( ^ n = 0 ifTrue: [ 0 ] ifFalse: [ (self sum: n - 1) + 1 ] )";
    let folder = Folder::with_main("", methods);
    folder.compile(SOM, &[], &["Main.som"]).ok();
    assert_eq!(folder.run(&["1500"]).ok(), "1500\n");
    folder.run(&["100000"]).fails_with("stack overflow");
    let with = |variable| folder.rufus(&["run", "--max-stack", "32M", "--env", variable, "app.wasm", "100000"]);
    assert_eq!(with("SOM_STACK_KIB=30000").ok(), "100000\n");
    with("SOM_STACK_KIB=lots").fails_with("SOM_STACK_KIB must be a number");
}
