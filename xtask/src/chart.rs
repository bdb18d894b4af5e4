//! `cargo xtask chart`: draws `docs/figures.svg` from the tables of `docs/figures.md`, so that each figure stands once.

use std::fmt::Write;

use anyhow::{Context, Result};

use crate::shell::{self, root};

/// The first cell of each table that is drawn, and the columns that get a bar.
const PANELS: [(&str, &[&str]); 2] = [
    ("Speed over stock Lua", &["rufus", "With a profile", "Native Lua"]),
    ("Speed over weval", &["rufus", "With a profile", "Plain engine"]),
];
const COLOURS: [&str; 3] = ["#c2410c", "#f59e0b", "#94a3b8"];
const PANEL_WIDTH: f64 = 440.0;
const LABEL_WIDTH: f64 = 110.0;
const TOP: f64 = 58.0;
const BAR: f64 = 7.0;
const ROW: f64 = 28.0;

/// Each row's name, and its figures in these columns.
fn table<'a>(page: &'a str, title: &str, columns: &[&str]) -> Option<Vec<(&'a str, Vec<f64>)>> {
    let cells = |line: &'a str| -> Vec<&str> { line.trim_matches('|').split('|').map(str::trim).collect() };
    let lines = page.lines().skip_while(|line| !line.starts_with(&format!("| {title} |")));
    let mut rows = lines.take_while(|line| line.starts_with('|')).map(cells);
    let head = rows.next()?;
    let figure = |row: &[&str], column: &&str| row.get(head.iter().position(|cell| cell == column)?)?.parse().ok();
    rows.skip(1).map(|row| Some((row[0], columns.iter().map(|c| figure(&row, c)).collect::<Option<_>>()?))).collect()
}

fn panel(svg: &mut String, left: f64, title: &str, columns: &[&str], rows: &[(&str, Vec<f64>)]) -> std::fmt::Result {
    let most = rows.iter().flat_map(|(_, figures)| figures).fold(1.0, |most: f64, &figure| most.max(figure)).ceil();
    let (start, bottom) = (left + LABEL_WIDTH, TOP + ROW * rows.len() as f64);
    let unit = (PANEL_WIDTH - LABEL_WIDTH - 20.0) / most;
    writeln!(svg, r#"<text x="{start}" y="20" font-size="14" font-weight="bold">{title}</text>"#)?;
    for (x, (column, colour)) in [0.0, 65.0, 180.0].map(|x| start + x).iter().zip(columns.iter().zip(COLOURS)) {
        writeln!(svg, r#"<rect x="{x}" y="32" width="10" height="10" fill="{colour}"/>"#)?;
        writeln!(svg, r#"<text x="{}" y="41">{column}</text>"#, x + 14.0)?;
    }
    for tick in 1..=most as u32 {
        let (x, colour) = (start + unit * f64::from(tick), if tick == 1 { "#334155" } else { "#e2e8f0" });
        writeln!(svg, r#"<path d="M{x:.1} {}V{bottom}" stroke="{colour}"/>"#, TOP - 4.0)?;
        writeln!(svg, r#"<text x="{x:.1}" y="{}" text-anchor="middle">{tick}×</text>"#, bottom + 14.0)?;
    }
    for (row, (name, figures)) in (0..).zip(rows) {
        let top = TOP + ROW * f64::from(row);
        writeln!(svg, r#"<text x="{}" y="{}" text-anchor="end">{name}</text>"#, start - 6.0, top + 15.0)?;
        for (bar, (figure, colour)) in (0..).zip(figures.iter().zip(COLOURS)) {
            let (y, width) = (top + BAR * f64::from(bar), unit * figure);
            writeln!(svg, r#"<rect x="{start}" y="{y}" width="{width:.1}" height="{BAR}" fill="{colour}"/>"#)?;
        }
    }
    Ok(())
}

pub fn run() -> Result<()> {
    let page = shell::read(&root().join("docs/figures.md"))?;
    let (mut body, mut width, mut height) = (String::new(), 0.0, 0.0f64);
    for (title, columns) in PANELS {
        let rows = table(&page, title, columns)
            .with_context(|| format!("docs/figures.md has no table `{title}` with numbers under {columns:?}"))?;
        panel(&mut body, width, title, columns, &rows)?;
        (width, height) = (width + PANEL_WIDTH, height.max(TOP + ROW * rows.len() as f64 + 24.0));
    }
    let svg = format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" font-family="sans-serif" font-size="12">
<rect width="100%" height="100%" fill="white"/>
{body}</svg>
"#
    );
    shell::write(&root().join("docs/figures.svg"), &svg)
}
