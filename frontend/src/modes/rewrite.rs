//! The text of a clause with its outputs moved to the body.

use kl1_syntax::Span;

use crate::compile::File;
use crate::outline::SourceClause;
use crate::term::Term;

/// The most bytes of a clause that are worth repeating.
const LONGEST: usize = 160;

/// Where a clause gives an output.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Output {
    /// As this term of the head.
    Head(Span),
    /// By this goal of the guard.
    Guard(Span),
}

/// The clause on one line, unless it is too long or a macro has made an output. `outputs` are in
/// the order of the head.
pub fn rewrite(file: &File, clause: &SourceClause, outputs: &[Output]) -> Option<String> {
    let terms = &file.terms;
    let text = |span: Span| {
        let bytes = file.source.text().get(span.start as usize..span.end as usize)?;
        (bytes.len() <= LONGEST && !bytes.contains(&b'\n')).then(|| String::from_utf8_lossy(bytes))
    };
    // The text of a term, in parentheses if it would not be one operand of `=` or `,` without.
    let operand = |term: Term, loose: &[&[u8]]| {
        let text = text(terms.span(term))?;
        let is_loose = matches!(terms.form(term), Some((name, [_, _])) if loose.contains(&name));
        Some(if is_loose && !is_enclosed(&text) { format!("({text})") } else { text.into_owned() })
    };
    let goals = |part: Option<Term>| {
        let goals = part.into_iter().flat_map(|part| terms.operands(part, ","));
        goals.filter(|&goal| terms.arguments(goal, "true") != Some([]))
    };
    let whole: Vec<Term> =
        [Some(clause.head.core), clause.guard, clause.body].into_iter().flatten().collect();
    let taken: Vec<_> =
        terms.distinct_variables(&whole).filter_map(|(it, _)| terms.variable_name(it)).collect();
    let written_head = text(clause.head.span)?;
    let mut names = (1..=LONGEST)
        .map(|number| if number == 1 { "Out".into() } else { format!("Out{number}") })
        .filter(|name| {
            !written_head.contains(name) && taken.iter().all(|it| it.as_bytes() != name.as_bytes())
        });

    let (mut head, mut body, mut copied) = (String::new(), Vec::new(), clause.head.span.start);
    for &output in outputs {
        match output {
            Output::Head(span) => {
                let term =
                    terms.reverse_postfix(clause.head.core).find(|&it| terms.span(it) == span)?;
                let name = names.next().filter(|_| copied <= span.start)?;
                head += &(text(Span::new(copied, span.start))? + name.as_str());
                body.push(format!(
                    "{name} = {}",
                    operand(term, &[b",", b";", b"->", b":", b"=", b":-"])?
                ));
                copied = span.end;
            }
            Output::Guard(span) => {
                let goal = goals(clause.guard).find(|&goal| terms.span(goal) == span)?;
                let goal = operand(goal, &[])?;
                if !body.contains(&goal) {
                    body.push(goal);
                }
            }
        }
    }
    head += &text(Span { start: copied, end: clause.head.span.end })?;
    let kept =
        goals(clause.guard).filter(|&goal| !outputs.contains(&Output::Guard(terms.span(goal))));
    let guard = kept.map(|goal| operand(goal, &[b";"])).collect::<Option<Vec<_>>>()?.join(", ");
    let rest: Option<Vec<_>> =
        goals(clause.body).map(|goal| operand(goal, &[b";", b"->"])).collect();
    let end = match rest.filter(|rest| rest.iter().map(String::len).sum::<usize>() <= LONGEST) {
        Some(rest) => {
            body.extend(rest);
            "."
        }
        None => ", ...",
    };
    let bar = if guard.is_empty() { "" } else { " | " };
    Some(format!("{head} :- {guard}{bar}{}{end}", body.join(", ")))
}

/// Whether the parenthesis that `text` begins with closes at its end.
fn is_enclosed(text: &str) -> bool {
    let mut depth = 0;
    let closing = text.bytes().position(|byte| {
        depth += i32::from(byte == b'(') - i32::from(byte == b')');
        depth == 0
    });
    text.starts_with('(') && closing == Some(text.len() - 1)
}
