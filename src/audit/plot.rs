//! Draws views as SVG: place against time, a column for each subject and a row for each workload.

use std::collections::BTreeSet;

use super::view::{Subject, View, watch};
use super::workload::{ACCESSES, BLOCKS, Workload};
use crate::error::Result;
use crate::oram::LayoutKind;

const COLUMNS: [(Subject, &str); 2] = [
    (Subject::Control, "Encryption alone"),
    (Subject::Melfs(LayoutKind::Tiered), "melfs"),
];
const ROWS: [Workload; 2] = [Workload::RereadOne, Workload::WriteAll];
const READ: &str = "#1f6fd0";
const WRITE: &str = "#e8790c";

/// Pixels for each access.
const STEP: u64 = 3;
/// The accesses that fill the volume are left out.
const WIDTH: u64 = (ACCESSES - BLOCKS) * STEP;
const HEIGHT: u64 = 190;
const MARGIN: u64 = 36;

/// Runs the workloads once more, and draws them.
pub fn draw() -> Result<String> {
    let (width, height) = (2 * WIDTH + 3 * MARGIN - 16, 2 * HEIGHT + 4 * MARGIN);
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 {width} {height}' width='{width}' \
         height='{height}' font-family='sans-serif' font-size='13' fill='#222'>\n\
         <title>What the store sees of two workloads, with encryption alone and with melfs</title>\n\
         <rect width='{width}' height='{height}' fill='#fff'/>\n"
    );
    for (column, (subject, title)) in (0..).zip(COLUMNS) {
        let x = MARGIN + column * (WIDTH + MARGIN);
        svg += &format!("<text x='{x}' y='26' font-size='17' font-weight='bold'>{title}</text>\n");
        for (row, workload) in (0..).zip(ROWS) {
            let y = MARGIN + 20 + row * (HEIGHT + MARGIN);
            let panel = panel(&watch(subject, workload)?, workload.name());
            svg += &format!("<g transform='translate({x} {y})'>\n{panel}</g>\n");
        }
    }
    let y = height - 16;
    Ok(svg
        + &format!(
            "<text x='{MARGIN}' y='{y}'>What the store sees: <tspan fill='{READ}'>■ reads</tspan> \
             and <tspan fill='{WRITE}'>■ writes</tspan>. With melfs, two runs differ only by \
             chance, whatever you do.</text>\n</svg>\n"
        ))
}

fn panel(view: &View, workload: &str) -> String {
    let (reads, writes) = (marks(view, false), marks(view, true));
    let below = HEIGHT + 14;
    format!(
        "<text y='-7'>You {workload}</text>\n\
         <rect width='{WIDTH}' height='{HEIGHT}' fill='#f6f7f9' stroke='#c4c8ce'/>\n\
         <g font-size='11' fill='#666' text-anchor='end'>\
         <text x='{WIDTH}' y='{below}'>time →</text>\
         <text transform='rotate(-90)' y='-6'>place on the store →</text></g>\n\
         <path stroke='{READ}' stroke-width='2' d='{reads}'/>\n\
         <path stroke='{WRITE}' stroke-width='2' d='{writes}'/>\n"
    )
}

/// A path of upright strokes. They are merged pixel by pixel, which keeps the file small.
fn marks(view: &View, writes: bool) -> String {
    let top = view.touches.iter().map(|touch| touch.place.end).max();
    let level = |place: u64| (HEIGHT - 2) - place * (HEIGHT - 2) / top.unwrap_or(1);
    let mut pixels = BTreeSet::new();
    for touch in view.touches.iter().filter(|t| t.is_write == writes) {
        let Some(time) = touch.time.checked_sub(BLOCKS) else {
            continue;
        };
        let (upper, lower) = (level(touch.place.end), level(touch.place.start));
        pixels.extend((upper..lower.max(upper + 2)).map(|y| (time * STEP + 1, y)));
    }
    let pixels: Vec<_> = pixels.into_iter().collect();
    let strokes = pixels.chunk_by(|&(x, y), &next| next == (x, y + 1));
    let stroke =
        |pixels: &[(u64, u64)]| format!("M{} {}v{}", pixels[0].0, pixels[0].1, pixels.len());
    strokes.map(stroke).collect()
}
