//! Plots as SVG. Each series has its own colour, marker and dash, or its own panel, so a plot also reads in grey.

use html_escape::encode_text;

/// Okabe and Ito's colours, which are told apart under colour blindness, less the yellow.
const COLOURS: [&str; 7] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222"];
const MARKERS: [&str; 5] = [
    "m-3.2 0a3.2 3.2 0 1 0 6.4 0a3.2 3.2 0 1 0-6.4 0",
    "m-2.9-2.9h5.8v5.8h-5.8z",
    "m0-4l3.8 6.8h-7.6z",
    "m0-4l4 4l-4 4l-4-4z",
    "m0 4l3.8-6.8h-7.6z",
];
const DASHES: [&str; 3] = ["none", "7 3", "2 3"];
/// On average, in the widest font that may stand in for Helvetica.
const LETTER_WIDTH: f64 = 6.8;
const WIDTH: f64 = 540.0;
const LEFT: f64 = 62.0;
const RIGHT: f64 = WIDTH - 18.0;
const TOP: f64 = 14.0;
const BOTTOM: f64 = 290.0;

/// A value, with half the width of its confidence interval.
pub(super) struct Point {
    pub(super) x: f64,
    pub(super) y: f64,
    pub(super) interval: f64,
}

pub(super) struct Series<'a> {
    pub(super) name: &'a str,
    pub(super) points: Vec<Point>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Style {
    Linear,
    /// Values of zero are left out.
    Logarithmic,
    /// The x values are whole numbers.
    Counts,
}

struct Axis {
    least: f64,
    most: f64,
    ticks: Vec<f64>,
    is_logarithmic: bool,
}

impl Axis {
    /// Steps of 1, 2 or 5 times a power of ten, and none under `least_step`.
    fn linear(least: f64, most: f64, least_step: f64) -> Self {
        let (least, most) =
            if most > least { (least, most) } else { (0.0, if most > 0.0 { 2.0 * most } else { 1.0 }) };
        let rough = ((most - least) / 7.0).max(least_step);
        let power = 10f64.powf(rough.log10().floor());
        let step = [1.0, 2.0, 5.0]
            .map(|factor| factor * power)
            .into_iter()
            .find(|&step| step >= rough * 0.999)
            .unwrap_or(10.0 * power);
        let (first, last) = ((least / step + 1e-9).floor() as i64, (most / step - 1e-9).ceil() as i64);
        let ticks = (first..=last).map(|tick| tick as f64 * step).collect();
        Self { least: first as f64 * step, most: last as f64 * step, ticks, is_logarithmic: false }
    }

    /// A tick for each of so many things, from 0.
    fn places(count: usize) -> Self {
        let ticks = (0..count).map(|place| place as f64).collect();
        Self { least: -0.5, most: count as f64 - 0.5, ticks, is_logarithmic: false }
    }

    fn logarithmic(least: f64, most: f64) -> Self {
        let (least, most) = if most > 0.0 { (least, most) } else { (0.01, 1.0) };
        let last = most.log10().ceil() as i32;
        let first = (least.log10().floor() as i32).min(last - 1);
        let ticks = (first..=last).map(|power| 10f64.powi(power)).collect();
        Self { least: 10f64.powi(first), most: 10f64.powi(last), ticks, is_logarithmic: true }
    }

    /// Where the value lies between two coordinates.
    fn place(&self, value: f64, start: f64, end: f64) -> f64 {
        let scale = |value: f64| if self.is_logarithmic { value.ln() } else { value };
        let share = (scale(value.clamp(self.least, self.most)) - scale(self.least))
            / (scale(self.most) - scale(self.least));
        ((start + share * (end - start)) * 10.0).round() / 10.0
    }
}

fn range(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::INFINITY, 0.0), |(least, most), value| (least.min(value), value.max(most)))
}

fn label(tick: f64) -> f64 {
    (tick * 1e9).round() / 1e9
}

fn canvas(height: f64, [x_title, y_title]: [&str; 2]) -> String {
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {WIDTH} {height}\" role=\"img\" font-size=\"12.5\" \
         font-family=\"Helvetica, Arial, sans-serif\" fill=\"#222\"><title>{y_title} against {x_title}</title>\
         <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>"
    )
}

/// Curves on one pair of axes. If there are `x_names`, the x values are places in that list.
pub(super) fn plot(
    [x_title, y_title]: [&str; 2],
    x_names: &[&str],
    style: Style,
    series: &[Series<'_>],
) -> String {
    let points = || series.iter().flat_map(|series| &series.points);
    let (least_x, most_x) = range(points().map(|point| point.x));
    let x = match x_names.len() {
        0 => Axis::linear(least_x, most_x, if style == Style::Counts { 1.0 } else { 0.0 }),
        count => Axis::places(count),
    };
    let x_title = &*encode_text(x_title);
    let most_y = range(points().map(|point| point.y + point.interval)).1;
    let y = match style {
        Style::Logarithmic => {
            Axis::logarithmic(range(points().map(|point| point.y).filter(|&y| y > 0.0)).0, most_y)
        }
        _ => Axis::linear(0.0, most_y, 0.0),
    };
    let (legend, height) = legend(series);
    let mut svg = canvas(height, [x_title, y_title]);
    svg += &frame(&x, &y, x_names, [x_title, y_title]);
    for (number, series) in series.iter().enumerate() {
        svg += &curve(&x, &y, style, number, series);
    }
    svg + &legend + "</svg>"
}

/// Bars in a panel for each name, all on one scale. The values are percentages, of equal bins from 0 to 100.
pub(super) fn histograms([x_title, y_title]: [&str; 2], panels: &[(&str, Vec<f64>)]) -> String {
    const STEP: f64 = 142.0;
    const HEIGHT: f64 = 88.0;
    const GAP: f64 = 30.0;
    let longest = panels.iter().map(|(name, _)| name.chars().count()).max().unwrap_or(0);
    let most_columns = (((WIDTH - LEFT) / (8.0 + LETTER_WIDTH * longest as f64)) as usize).clamp(1, 3);
    let rows = panels.len().div_ceil(most_columns);
    let columns = panels.len().div_ceil(rows.max(1));
    let (pitch, height) = ((RIGHT + GAP - LEFT) / columns as f64, rows as f64 * STEP + 22.0);
    let tallest = range(panels.iter().flat_map(|(_, bins)| bins.iter().copied())).1;
    let y = Axis::linear(0.0, tallest, tallest / 4.0);
    let mut svg = canvas(height, [x_title, y_title]);
    for (number, (name, bins)) in panels.iter().enumerate() {
        let (column, row) = (number % columns, number / columns);
        let (left, top) = ((LEFT + column as f64 * pitch).round(), 26.0 + row as f64 * STEP);
        let width = (pitch - GAP).round();
        svg +=
            &format!("<g transform=\"translate({left} {top})\"><text y=\"-9\">{}</text>", encode_text(name));
        for &tick in &y.ticks {
            let at = y.place(tick, HEIGHT, 0.0);
            svg += &format!("<path d=\"M0 {at}h{width}\" stroke=\"#e2e2e2\"/>");
            if column == 0 {
                svg +=
                    &format!("<text x=\"-7\" y=\"{}\" text-anchor=\"end\">{}</text>", at + 4.0, label(tick));
            }
        }
        let bin_width = width / bins.len() as f64;
        let bar = |(bin, &share): (usize, &f64)| {
            let (start, top) = (bin as f64 * bin_width + 0.4, y.place(share, HEIGHT, 0.0));
            format!("M{start:.1} {HEIGHT}V{top}h{:.1}V{HEIGHT}z", bin_width - 0.8)
        };
        let bars: String = bins.iter().enumerate().map(bar).collect();
        svg += &format!("<path d=\"{bars}\" fill=\"{}\"/>", COLOURS[number % COLOURS.len()]);
        for tick in [0.0, 50.0, 100.0] {
            let at = width * tick / 100.0;
            svg += &format!("<path d=\"M{at} {HEIGHT}v4\" stroke=\"#222\"/>");
            svg += &format!("<text x=\"{at}\" y=\"{}\" text-anchor=\"middle\">{tick}</text>", HEIGHT + 17.0);
        }
        svg += &format!("<path d=\"M0 {HEIGHT}h{width}\" stroke=\"#222\"/></g>");
    }
    svg + &axis_titles([x_title, y_title], height - 8.0, (height - 22.0) / 2.0) + "</svg>"
}

/// `baseline` is that of the x title, and `middle` the centre of the y title.
fn axis_titles([x_title, y_title]: [&str; 2], baseline: f64, middle: f64) -> String {
    format!(
        "<g text-anchor=\"middle\" font-size=\"13.5\"><text x=\"{}\" y=\"{baseline}\">{x_title}</text>\
         <text transform=\"translate(15 {middle}) rotate(-90)\">{y_title}</text></g>",
        f64::midpoint(LEFT, RIGHT)
    )
}

fn frame(x: &Axis, y: &Axis, x_names: &[&str], [x_title, y_title]: [&str; 2]) -> String {
    let mut svg = String::new();
    for &tick in &y.ticks {
        let at = y.place(tick, BOTTOM, TOP);
        svg += &format!("<path d=\"M{LEFT} {at}H{RIGHT}\" stroke=\"#e2e2e2\"/>");
        svg += &format!(
            "<text x=\"{}\" y=\"{}\" text-anchor=\"end\">{}</text>",
            LEFT - 7.0,
            at + 4.0,
            label(tick)
        );
    }
    for &tick in &x.ticks {
        let at = x.place(tick, LEFT, RIGHT);
        svg += &format!("<path d=\"M{at} {BOTTOM}v5\" stroke=\"#222\"/>");
        svg += &format!(
            "<text x=\"{at}\" y=\"{}\" text-anchor=\"middle\">{}</text>",
            BOTTOM + 19.0,
            x_names.get(tick as usize).map_or(label(tick).to_string().into(), encode_text)
        );
    }
    svg += &format!("<path d=\"M{LEFT} {TOP}V{BOTTOM}H{RIGHT}\" fill=\"none\" stroke=\"#222\"/>");
    svg + &axis_titles([x_title, y_title], BOTTOM + 39.0, f64::midpoint(TOP, BOTTOM))
}

/// A line and its markers, in the look of the series with this number.
fn stroke(number: usize, line: &str, marks: &[(f64, f64)]) -> String {
    let (colour, dash) = (COLOURS[number % COLOURS.len()], DASHES[number % DASHES.len()]);
    let marks: String =
        marks.iter().map(|(x, y)| format!("M{x} {y}{}", MARKERS[number % MARKERS.len()])).collect();
    format!(
        "<path d=\"{line}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"1.7\" stroke-dasharray=\"{dash}\"/>\
         <path d=\"{marks}\" fill=\"{colour}\"/>"
    )
}

fn curve(x: &Axis, y: &Axis, style: Style, number: usize, series: &Series<'_>) -> String {
    let (mut line, mut bars, mut marks) = (String::new(), String::new(), Vec::new());
    for point in series.points.iter().filter(|point| style != Style::Logarithmic || point.y > 0.0) {
        let (across, down) = (x.place(point.x, LEFT, RIGHT), y.place(point.y, BOTTOM, TOP));
        line += &format!("{}{across} {down}", if line.is_empty() { 'M' } else { 'L' });
        marks.push((across, down));
        let [low, high] = [-1.0, 1.0].map(|side| y.place(point.y + side * point.interval, BOTTOM, TOP));
        if low - high > 6.0 {
            bars += &format!("M{across} {low}m-3 0h6m-3 0V{high}m-3 0h6");
        }
    }
    format!("<path d=\"{bars}\" fill=\"none\" stroke=\"{}\"/>", COLOURS[number % COLOURS.len()])
        + &stroke(number, &line, &marks)
}

/// The legend under the plot, and the height of the two together.
fn legend(series: &[Series<'_>]) -> (String, f64) {
    const MARGIN: f64 = 20.0;
    let longest = series.iter().map(|series| series.name.chars().count()).max().unwrap_or(0);
    let column = 50.0 + LETTER_WIDTH * longest as f64;
    let columns = (((WIDTH - MARGIN) / column) as usize).clamp(1, series.len().max(1));
    let (left, mut svg) =
        (((WIDTH + MARGIN - columns as f64 * column) / 2.0).round().max(0.0), String::new());
    for (number, series) in series.iter().enumerate() {
        let (x, y) = (
            (left + (number % columns) as f64 * column).round(),
            BOTTOM + 62.0 + (number / columns) as f64 * 18.0,
        );
        svg += &stroke(number, &format!("M{x} {y}h30"), &[(x + 15.0, y)]);
        svg += &format!("<text x=\"{}\" y=\"{}\">{}</text>", x + 36.0, y + 4.0, encode_text(series.name));
    }
    (svg, BOTTOM + 58.0 + series.len().div_ceil(columns) as f64 * 18.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_panels_of_a_histogram_share_one_scale() {
        // The axis ends at 80 and is 88 high, so the bars of 80 and 20 have their tops at 0 and 66.
        let svg = histograms(["x", "y"], &[("a<b", vec![80.0, 0.0]), ("c", vec![20.0, 0.0])]);
        assert!(svg.contains("M0.4 88V0h") && svg.contains("M0.4 88V66h") && svg.contains("a&lt;b"), "{svg}");
    }
}
