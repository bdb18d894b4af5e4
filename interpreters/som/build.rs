//! Gives the shadow stack room for the compiler's recursion, and for reflection under the largest `SOM_STACK_KIB`.

fn main() {
    if std::env::var("CARGO_CFG_TARGET_ARCH").is_ok_and(|architecture| architecture == "wasm32") {
        println!("cargo::rustc-link-arg=-zstack-size={}", 8 << 20);
    }
}
