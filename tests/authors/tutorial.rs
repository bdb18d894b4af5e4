//! Follows `docs/tutorial.md`: makes the edits of each `diff` block, and runs the commands of each `console` block.

use crate::support::{Shell, project, read};

/// Applies hunks, which `@@` lines separate. The old text of each must be in the file just once.
fn edit(source: &str, diff: &str) -> String {
    diff.split("@@\n").fold(source.to_owned(), |source, hunk| {
        let without = |mark: char| -> String {
            let kept = hunk.lines().filter(|line| !line.starts_with(mark));
            kept.map(|line| format!("{}\n", line.get(1..).unwrap_or_default())).collect()
        };
        let (old, new) = (without('+'), without('-'));
        assert_eq!(source.matches(&old).count(), 1, "this must be in vm.c once:\n{old}");
        source.replace(&old, &new)
    })
}

/// Whether `text` is `pattern`, in which `...` stands for anything.
fn fits(pattern: &str, text: &str) -> bool {
    let Some((first, rest)) = pattern.split_once("...") else { return pattern == text };
    let (middle, last) = rest.rsplit_once("...").unwrap_or(("", rest));
    let between = text.strip_prefix(first).and_then(|text| text.strip_suffix(last));
    between.and_then(|text| middle.split("...").try_fold(text, |text, part| Some(text.split_once(part)?.1))).is_some()
}

#[test]
fn each_command_prints_what_the_page_shows() {
    let shell = Shell::with("docs/tutorial");
    let (mut edits, mut commands) = (0, 0);
    for block in read(project("docs/tutorial.md")).split("```").skip(1).step_by(2) {
        match block.split_once('\n').unwrap() {
            ("diff", diff) => {
                std::fs::write(shell.path("vm.c"), edit(&read(shell.path("vm.c")), diff)).unwrap();
                edits += 1;
            }
            ("console", session) => {
                for exchange in format!("\n{session}").split("\n$ ").skip(1) {
                    let (command, shown) = exchange.split_once('\n').unwrap_or((exchange, ""));
                    let output = shell.run(&format!("CC=\"$CC -Wall -Wextra -Werror\"; {command}"));
                    assert!(fits(shown.trim_end(), output.trim_end()), "$ {command}\n{output}\nand not\n{shown}");
                    commands += 1;
                }
            }
            _ => {}
        }
    }
    assert!(edits > 0 && commands > edits);
}

#[test]
fn a_pattern_holds_its_parts_in_order() {
    assert!(fits("a...c...e", "abcde") && fits("...", "") && fits("a", "a"));
    assert!(!fits("a...d...c...", "abcde") && !fits("ab...bc", "abc") && !fits("a", "ab"));
}
