//! `--report`: one page that needs no other file. The figures go in as JSON, and the page's scripts lay them out.

mod data;

use rufus::Report;

pub use data::Build;

const PAGE: &str = include_str!("page.html");
const STYLE: &str = include_str!("page.css");
const SCRIPTS: [&str; 5] = [
    include_str!("elements.js"),
    include_str!("tables.js"),
    include_str!("graph.js"),
    include_str!("request.js"),
    include_str!("main.js"),
];

pub fn html(report: &Report, build: &Build) -> String {
    let json = serde_json::to_string(&data::Page::new(report, build)).expect("it has only strings and numbers");
    // The data goes in last, so that no name is taken for a placeholder. With no `<`, none can end its element.
    let page = PAGE.replacen("/* style */", STYLE, 1).replacen("/* scripts */", &SCRIPTS.concat(), 1);
    page.replacen("/* data */", &json.replace('<', "\\u003c"), 1)
}
