//! One page with every plot and table, which needs no script and no other file.

use html_escape::encode_text;

use super::figures::{Figure, by_point, overview};
use super::table::{table, verdicts};
use crate::scenario::embedded;
use crate::{Outcome, VERSION};

const STYLE: &str = include_str!("report.css");

pub(super) fn page(title: &str, scenario: Option<&str>, outcomes: &[Outcome]) -> String {
    let title = encode_text(if title.is_empty() { "Routing schemes compared" } else { title });
    let sections: String = outcomes.iter().map(section).collect();
    let scenario = scenario.map_or(String::new(), |scenario| {
        format!(
            "<details><summary>The scenario</summary><p>To run it again, give this page to <code>mpls-crm simulate</code>.</p>{}</details>\n",
            embedded::element("pre", scenario)
        )
    });
    format!(
        "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\"><title>{title}</title>\n<style>\n{STYLE}</style>\
         </head>\n<body><h1>{title}</h1>\n{sections}{scenario}<footer>Simulated by mpls-crm {VERSION}. Load is the share of all link capacity \
         that the offered traffic would take on min-hop paths. Bars and \u{b1} are 95% confidence intervals.</footer></body></html>\n"
    )
}

fn section(outcome: &Outcome) -> String {
    let method: String = outcome
        .method
        .iter()
        .map(|(heading, text)| format!("<dt>{heading}</dt><dd>{}</dd>", encode_text(text)))
        .collect();
    let details = |(place, (point, plots)): (usize, (String, Vec<Figure>))| {
        let open = if place == 0 { " open" } else { "" };
        format!("<details{open}><summary>At {}</summary>{}</details>\n", encode_text(&point), figures(plots))
    };
    format!(
        "<section><h2>{}</h2><dl>{method}</dl>\n{}{}\n{}{}</section>\n",
        encode_text(&outcome.title),
        rows(&verdicts(outcome)),
        figures(overview(outcome)),
        by_point(outcome).into_iter().rev().enumerate().map(details).collect::<String>(),
        rows(&table(outcome))
    )
}

fn figures(figures: Vec<Figure>) -> String {
    let figure = |Figure { svg, caption, .. }| {
        format!("<figure>{svg}<figcaption>{}</figcaption></figure>\n", encode_text(&caption))
    };
    format!("<div class=\"figures\">{}</div>", figures.into_iter().map(figure).collect::<String>())
}

/// A table with a rule wherever the first column changes.
fn rows(rows: &[Vec<String>]) -> String {
    if rows.is_empty() {
        return String::new();
    }
    let line = |(place, row): (usize, &Vec<String>)| {
        let (tag, class) = match place {
            0 => ("th", ""),
            _ => ("td", if rows[place - 1][0] == row[0] { "" } else { " class=\"first\"" }),
        };
        format!(
            "<tr{class}>{}</tr>\n",
            row.iter().map(|cell| format!("<{tag}>{}</{tag}>", encode_text(cell))).collect::<String>()
        )
    };
    format!(
        "<div class=\"scroll\"><table>\n{}</table></div>",
        rows.iter().enumerate().map(line).collect::<String>()
    )
}
