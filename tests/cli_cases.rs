//! Each module in `tests/cases` says in its head comments what `rufus CASE -o OUT` must do.

use std::path::Path;
use std::process::{Command, Output};

fn rufus(arguments: &[&str], file: &Path) -> Output {
    Command::new(env!("CARGO_BIN_EXE_rufus")).args(arguments).arg("--no-cache").arg(file).output().unwrap()
}

fn invoke(call: &str, module: &Path) -> String {
    let run = rufus(&["run", "--invoke", call], module);
    match run.status.code() {
        Some(0) => String::from_utf8_lossy(&run.stdout).trim().to_owned(),
        Some(134) => "trap".to_owned(),
        _ => String::from_utf8_lossy(&run.stderr).into_owned(),
    }
}

/// The claims of a case that do not hold.
fn failures(case: &Path) -> Vec<String> {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().join("out.wasm");
    let build = rufus(&["--verify", "-o", out.to_str().unwrap()], case);
    let (status, stderr) = (build.status.code(), String::from_utf8_lossy(&build.stderr));
    let is_closed = || !wasmprinter::print_file(&out).unwrap().contains("(import ");

    let text = std::fs::read_to_string(case).unwrap();
    let comments = text.lines().map_while(|line| line.strip_prefix(";; "));
    let judge = |claim: &str| {
        Some(match (claim.split_once(": "), claim.split_once(" = ")) {
            (Some(("specialized", "yes")), _) => invoke("slot", &out).parse::<u32>().is_ok_and(|slot| slot != 0),
            (Some(("specialized", "either")), _) => status == Some(0),
            (Some(("warns", word)), _) => {
                status == Some(0) && stderr.lines().any(|line| line.starts_with("warning") && line.contains(word))
            }
            (Some(("error", word)), _) => status == Some(1) && stderr.contains(word) && !out.exists(),
            (_, Some((call, result))) if call.ends_with(')') => invoke(call, &out) == result && is_closed(),
            _ => return None,
        })
    };
    let claims: Vec<_> = comments.filter_map(|claim| Some((claim, judge(claim)?))).collect();
    assert!(!claims.is_empty(), "{} claims nothing", case.display());
    claims
        .iter()
        .filter(|(_, holds)| !holds)
        .map(|(claim, _)| format!("{}: {claim}\n{stderr}", case.display()))
        .collect()
}

#[test]
fn every_case_holds() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases");
    let entries = std::fs::read_dir(&folder).unwrap_or_else(|error| panic!("{}: {error}", folder.display()));
    let cases: Vec<_> =
        entries.map(|entry| entry.unwrap().path()).filter(|path| path.extension() == Some("wat".as_ref())).collect();
    assert!(!cases.is_empty());
    let failures: Vec<_> = cases.iter().flat_map(|case| failures(case)).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    println!("{} cases hold", cases.len());
}
