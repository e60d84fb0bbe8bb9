//! A page that needs no other file and runs no script. Whatever it is given stays text.

use std::fmt::{self, Display, Write};

use super::chart::Chart;
use super::{Files, svg};

/// Text that is safe in HTML and XML, between tags or in a quoted attribute.
pub(super) struct Text<'a>(pub(super) &'a str);

impl Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|letter| match letter {
            '&' => f.write_str("&amp;"),
            '<' => f.write_str("&lt;"),
            '>' => f.write_str("&gt;"),
            '"' => f.write_str("&quot;"),
            '\'' => f.write_str("&#39;"),
            '\t' | '\n' | '\r' => f.write_char(letter),
            // XML has no way to write these.
            '\0'..' ' | '\u{fffe}' | '\u{ffff}' => f.write_char(char::REPLACEMENT_CHARACTER),
            _ => f.write_char(letter),
        })
    }
}

/// Rows that begin with `keys` cells that name them.
#[derive(Debug, Default)]
pub(super) struct Table {
    pub(super) caption: String,
    pub(super) keys: usize,
    pub(super) header: Vec<String>,
    /// Each cell's text, and whether it is bold.
    pub(super) rows: Vec<Vec<(String, bool)>>,
}

/// A chart, the words of its file's name, and its caption.
pub(super) struct Figure {
    pub(super) chart: Chart,
    pub(super) name: String,
    pub(super) caption: String,
}

#[derive(Debug)]
pub(super) struct Page {
    html: String,
    plots: Vec<(String, String)>,
    sections: usize,
}

impl Page {
    pub(super) fn new(title: &str) -> Self {
        let (title, style) = (Text(title), include_str!("page.css"));
        let html = format!(
            r#"<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
{style}</style>
</head>
<body>
<h1>{title}</h1>
"#
        );
        Self {
            html,
            plots: Vec::new(),
            sections: 0,
        }
    }

    fn add(&mut self, markup: impl Display) {
        writeln!(self.html, "{markup}").expect("a string takes every write");
    }

    /// Links to the sections that follow.
    pub(super) fn contents<'a>(&mut self, titles: impl Iterator<Item = &'a str>) {
        self.add("<nav><ol>");
        for (number, title) in (self.sections + 1..).zip(titles) {
            let title = Text(title);
            self.add(format_args!(
                r##"<li><a href="#s{number}">{title}</a></li>"##
            ));
        }
        self.add("</ol></nav>");
    }

    pub(super) fn section(&mut self, title: &str) {
        self.sections += 1;
        let number = self.sections;
        self.add(format_args!(r#"<h2 id="s{number}">{}</h2>"#, Text(title)));
    }

    pub(super) fn heading(&mut self, title: &str) {
        self.add(format_args!("<h3>{}</h3>", Text(title)));
    }

    /// An empty line parts paragraphs.
    pub(super) fn prose(&mut self, text: &str) {
        for paragraph in text.split("\n\n").filter(|it| !it.trim().is_empty()) {
            self.add(format_args!("<p>{}</p>", Text(paragraph.trim())));
        }
    }

    pub(super) fn notice(&mut self, text: &str) {
        self.add(format_args!(r#"<p class="notice">{}</p>"#, Text(text)));
    }

    pub(super) fn listing(&mut self, text: &str) {
        self.add(format_args!("<pre>{}</pre>", Text(text)));
    }

    pub(super) fn facts(&mut self, facts: &[(String, String)]) {
        self.add("<dl>");
        for (name, value) in facts {
            self.add(format_args!(
                "<dt>{}</dt><dd>{}</dd>",
                Text(name),
                Text(value)
            ));
        }
        self.add("</dl>");
    }

    pub(super) fn folded(&mut self, summary: &str, fill: impl FnOnce(&mut Self)) {
        self.add(format_args!(
            "<details><summary>{}</summary>",
            Text(summary)
        ));
        fill(self);
        self.add("</details>");
    }

    pub(super) fn table(&mut self, table: &Table) {
        let caption = Text(&table.caption);
        self.add(format_args!(
            r#"<div class="table"><table><caption>{caption}</caption><thead><tr>"#
        ));
        for (i, name) in table.header.iter().enumerate() {
            let class = if i < table.keys {
                ""
            } else {
                r#" class="number""#
            };
            self.add(format_args!("<th{class}>{}</th>", Text(name)));
        }
        self.add("</tr></thead><tbody>");
        for row in &table.rows {
            let cell =
                |(i, (text, is_bold)): (usize, &(String, bool))| match (i < table.keys, is_bold) {
                    (true, _) => format!("<th>{}</th>", Text(text)),
                    (false, true) => format!("<td><b>{}</b></td>", Text(text)),
                    (false, false) => format!("<td>{}</td>", Text(text)),
                };
            let cells: String = row.iter().enumerate().map(cell).collect();
            self.add(format_args!("<tr>{cells}</tr>"));
        }
        self.add("</tbody></table></div>");
    }

    /// Side by side where they fit. Each also becomes a file.
    pub(super) fn figures(&mut self, figures: impl IntoIterator<Item = Figure>) {
        self.add(r#"<div class="figures">"#);
        for figure in figures {
            let (svg, file) = (svg::draw(&figure.chart), self.file_name(&figure.name));
            self.add(format_args!(
                "<figure>{svg}<figcaption>{} <code>plots/{file}</code></figcaption></figure>",
                Text(&figure.caption)
            ));
            self.plots.push((file, svg));
        }
        self.add("</div>");
    }

    /// Only small letters, digits and hyphens, which every file system takes.
    fn file_name(&self, name: &str) -> String {
        let words = name.split(|letter: char| !letter.is_ascii_alphanumeric());
        let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
        let mut stem = words.join("-").to_ascii_lowercase();
        stem.truncate(120);
        let numbered = (2..).map(|number| format!("{stem}-{number}.svg"));
        (std::iter::once(format!("{stem}.svg")).chain(numbered))
            .find(|file| self.plots.iter().all(|(other, _)| other != file))
            .expect("the numbers have no end")
    }

    pub(super) fn finish(mut self, footer: &str, tables: Vec<(&'static str, Vec<u8>)>) -> Files {
        self.add(format_args!(
            "<footer>{}</footer>\n</body>\n</html>",
            Text(footer)
        ));
        Files {
            page: self.html,
            tables,
            plots: self.plots,
        }
    }
}
