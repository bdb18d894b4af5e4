//! Leaves two warnings for the build, one of them twice.

use rufus_guest::Warning;

static EMPTY: Warning = Warning::new("the program is empty", "");

#[unsafe(export_name = "wizer-initialize")]
extern "C" fn initialize() {
    EMPTY.report();
    Box::leak(Box::new(Warning::new("this label is never used", format!("main.s:{}", 12).leak()))).report();
    EMPTY.report();
}
