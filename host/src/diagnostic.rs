//! What is wrong with a manifest, and where.

use std::fmt;
use std::ops::{Deref, Range};
use std::sync::Arc;

use miette::{GraphicalReportHandler, GraphicalTheme, LabeledSpan, NamedSource, SourceCode};

/// A range of bytes in the manifest. What the Rust API describes has none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Span(Option<(usize, usize)>);

impl Span {
    pub const NONE: Span = Span(None);

    pub fn range(self) -> Option<Range<usize>> {
        self.0.map(|(start, end)| start..end)
    }
}

impl From<Range<usize>> for Span {
    fn from(range: Range<usize>) -> Span {
        Span(Some((range.start, range.end)))
    }
}

/// A value, and where the manifest says it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Spanned<T> {
    pub value: T,
    pub span: Span,
}

impl<T> Spanned<T> {
    pub fn new(value: T, span: Span) -> Spanned<T> {
        Spanned { value, span }
    }
}

impl<T> From<T> for Spanned<T> {
    fn from(value: T) -> Spanned<T> {
        Spanned::new(value, Span::NONE)
    }
}

impl<T> Deref for Spanned<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

/// The decoded text of a manifest, with no `${VAR}` expanded, so it holds no secret.
#[derive(Clone, Debug, Default)]
pub(crate) struct Source {
    pub name: Arc<str>,
    pub text: Arc<str>,
}

/// One mistake.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Problem {
    pub message: String,
    pub labels: Vec<(Span, String)>,
    pub notes: Vec<String>,
    pub help: Option<String>,
}

impl Problem {
    pub fn new(message: impl Into<String>) -> Problem {
        Problem { message: message.into(), labels: Vec::new(), notes: Vec::new(), help: None }
    }

    pub fn at(mut self, span: Span, label: impl Into<String>) -> Problem {
        self.labels.push((span, label.into()));
        self
    }

    pub fn note(mut self, note: impl Into<String>) -> Problem {
        self.notes.push(note.into());
        self
    }

    pub fn help(mut self, help: impl Into<String>) -> Problem {
        self.help = Some(help.into());
        self
    }

    /// Adds "did you mean" for a near miss, or else lists the choices if they are few.
    pub fn suggest<S: AsRef<str>>(self, wrong: &str, known: impl IntoIterator<Item = S>) -> Problem {
        const MOST_LISTED: usize = 16;
        let known: Vec<S> = known.into_iter().collect();
        if let Some(near) = nearest(wrong, known.iter().map(AsRef::as_ref)) {
            return self.help(format!("did you mean `{near}`?"));
        }
        if known.is_empty() || known.len() > MOST_LISTED {
            return self;
        }
        let quoted: Vec<String> = known.iter().map(|name| format!("`{}`", name.as_ref())).collect();
        self.help(format!("the choices are {}", quoted.join(", ")))
    }
}

/// The known name that `wrong` is most likely a misspelling of.
pub(crate) fn nearest<'a>(wrong: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let tolerance = (wrong.len() / 3).clamp(1, 4);
    known
        .into_iter()
        .filter(|name| name.len().abs_diff(wrong.len()) <= tolerance)
        .map(|name| (strsim::osa_distance(&wrong.to_lowercase(), &name.to_lowercase()), name))
        .filter(|(distance, _)| *distance <= tolerance)
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, name)| name)
}

/// Everything that is wrong with a system, found before any guest runs.
///
/// `Display` and `Debug` both print the whole report.
#[derive(Clone)]
pub struct Problems {
    pub(crate) source: Source,
    pub(crate) list: Vec<Problem>,
}

impl Problems {
    /// Keeps the first of each group of equal problems.
    pub(crate) fn new(source: &Source, list: impl IntoIterator<Item = Problem>) -> Problems {
        let list: indexmap::IndexSet<Problem> = list.into_iter().collect();
        Problems { source: source.clone(), list: list.into_iter().collect() }
    }

    pub(crate) fn render(&self, colour: bool) -> String {
        const MOST_SHOWN: usize = 100;
        let mut report = String::new();
        for problem in self.list.iter().take(MOST_SHOWN) {
            self.render_one(problem, colour, &mut report);
        }
        match self.list.len() {
            0 | 1 => {}
            count @ ..=MOST_SHOWN => report += &format!("{count} errors\n"),
            count => report += &format!("{count} errors; the first {MOST_SHOWN} are shown\n"),
        }
        report.trim_end().to_owned()
    }

    fn render_one(&self, problem: &Problem, colour: bool, report: &mut String) {
        let (error, help) = match colour {
            true => ("\x1b[1;31merror\x1b[0m", "\x1b[36mhelp\x1b[0m"),
            false => ("error", "help"),
        };
        *report += &format!("{error}: {}\n", problem.message);
        *report += &Excerpt::new(&self.source, problem).render(colour);
        // What the Rust API or the command line describes has no place to point at, so the labels stand alone.
        if problem.labels.iter().all(|(span, _)| *span == Span::NONE)
            && problem.notes.is_empty()
            && problem.help.is_none()
        {
            problem.labels.iter().for_each(|(_, label)| *report += &format!("  {label}\n"));
        }
        for note in &problem.notes {
            *report += &format!("  {}\n", note.replace('\n', "\n  "));
        }
        if let Some(text) = &problem.help {
            *report += &format!("  {help}: {}\n", text.replace('\n', "\n        "));
        }
        report.push('\n');
    }
}

impl From<Problem> for Problems {
    fn from(problem: Problem) -> Problems {
        Problems::new(&Source::default(), [problem])
    }
}

impl fmt::Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(false))
    }
}

impl fmt::Debug for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Problems {}

/// The underlined lines of one problem, which miette draws.
#[derive(Debug, thiserror::Error)]
#[error("")]
struct Excerpt {
    source_code: NamedSource<WholeLines>,
    labels: Vec<LabeledSpan>,
}

impl Excerpt {
    fn new(source: &Source, problem: &Problem) -> Excerpt {
        let labels = problem.labels.iter().enumerate().filter_map(|(index, (span, text))| {
            let range = span.range().filter(|range| source.text.get(range.clone()).is_some())?;
            let text = (!text.is_empty()).then(|| text.clone());
            Some(match index {
                0 => LabeledSpan::new_primary_with_span(text, range),
                _ => LabeledSpan::new_with_span(text, range),
            })
        });
        Excerpt {
            source_code: NamedSource::new(&source.name, WholeLines(source.text.clone())),
            labels: labels.collect(),
        }
    }

    fn render(&self, colour: bool) -> String {
        let theme = if colour { GraphicalTheme::unicode() } else { GraphicalTheme::unicode_nocolor() };
        let handler = GraphicalReportHandler::new_themed(theme).with_context_lines(0).with_links(false);
        let mut drawn = String::new();
        if self.labels.is_empty() || handler.render_report(&mut drawn, self).is_err() {
            return String::new();
        }
        // The headline is ours, so miette's own is skipped.
        drawn.lines().skip_while(|line| !line.contains('╭')).flat_map(|line| [line.trim_end(), "\n"]).collect()
    }
}

impl miette::Diagnostic for Excerpt {
    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(&self.source_code)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        Some(Box::new(self.labels.iter().cloned()))
    }
}

/// With no lines of context miette shows only the span itself, so this widens it to its lines.
#[derive(Debug)]
struct WholeLines(Arc<str>);

impl SourceCode for WholeLines {
    fn read_span<'a>(
        &'a self,
        span: &miette::SourceSpan,
        _before: usize,
        _after: usize,
    ) -> Result<Box<dyn miette::SpanContents<'a> + 'a>, miette::MietteError> {
        const MOST_AROUND: usize = 120;
        let (text, from, to) = (&*self.0, span.offset(), span.offset() + span.len());
        let line_start = text[..from].rfind('\n').map_or(0, |end| end + 1);
        let line_end = text[to..].find('\n').map_or(text.len(), |length| to + length);
        let start = text.floor_char_boundary(line_start.max(from.saturating_sub(MOST_AROUND)));
        let end = text.ceil_char_boundary(line_end.min(to + MOST_AROUND));
        let (line, column) = (text[..start].matches('\n').count(), text[line_start..from].chars().count());
        let shown = &text[start..end];
        let lines = shown.lines().count();
        Ok(Box::new(miette::MietteSpanContents::new(shown.as_bytes(), (start..end).into(), line, column, lines)))
    }
}
