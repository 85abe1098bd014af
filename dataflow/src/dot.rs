//! Graphs in Graphviz's language.

use std::fmt::Write;

use kl1_prolog::text::writer::float_text;
use kl1b::Comparison;

use crate::graph::{Destination, Firing, Graph, Invocation, Operator};
use crate::value::{EMPTY, LIST, REST, Symbol, Value};

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
}

/// The names of an operator's results, if it has several.
fn result_names(operator: Operator) -> [&'static str; 3] {
    match operator {
        Operator::TermUnify => ["instance", "env", ""],
        Operator::Decompose(_) => ["left", "right", "env"],
        Operator::CreateStream => ["head", "tail", ""],
        Operator::Unfold => ["element", "rest", ""],
        _ => [""; 3],
    }
}

impl Graph {
    fn functor_text(&self, functor: Symbol) -> String {
        match functor {
            LIST => "-list".into(),
            REST => String::new(),
            _ => format!(" {}/{}", self.symbols[functor].name, self.symbols[functor].arity),
        }
    }

    fn label(&self, index: u32) -> String {
        let instruction = &self.instructions[index as usize];
        let name = match (instruction.operator, instruction.firing) {
            (Operator::UnifyWithAtom, Firing::Single(Some(EMPTY))) => {
                return "unify-with-nil".into();
            }
            (operator @ (Operator::Decompose(functor) | Operator::Cons(functor)), _) => {
                operator.name().to_owned() + &self.functor_text(functor)
            }
            (Operator::Identical(holds), _) => if holds { "==" } else { "\\==" }.into(),
            (Operator::NotUnifiable, _) => "\\=".into(),
            (Operator::Test(kind), _) => format!("{kind:?}?").to_lowercase(),
            (Operator::Integer, _) => "must be an integer".into(),
            (Operator::Evaluate, _) => "evaluate".into(),
            (Operator::Function(function), _) => self.symbols[function].name.to_string(),
            (Operator::Compare(test), _) => {
                let names = [
                    (Comparison::Less, "<"),
                    (Comparison::LessOrEqual, "=<"),
                    (Comparison::Equal, "=:="),
                    (Comparison::GreaterOrEqual, ">="),
                    (Comparison::Greater, ">"),
                ];
                names.into_iter().find(|each| each.0 == test).map_or("=\\=", |each| each.1).into()
            }
            (Operator::Call(procedure, invocation), _) => {
                format!(
                    "{}{}",
                    self.procedures[procedure as usize].name,
                    if invocation == Invocation::Next { "\n(next element)" } else { "" }
                )
            }
            (operator, _) => operator.name().into(),
        };
        match instruction.firing {
            Firing::Single(Some(constant)) => {
                format!("{name}\nwith {}", self.constant_text(constant))
            }
            _ => name,
        }
    }

    fn constant_text(&self, constant: Value) -> String {
        match constant {
            Value::Integer(value) => value.to_string(),
            Value::Float(bits) => float_text(f64::from_bits(bits)),
            Value::Atom(atom) => self.symbols[atom].name.to_string(),
            _ => "_".into(),
        }
    }

    /// A call and its links are drawn as one box, as in the paper. A dashed arc is a right operand, or a call's signal.
    pub fn dot(&self) -> String {
        let mut text = "digraph program {\n  node [fontname=Helvetica fontsize=11 margin=\"0.08,0.04\" height=0.3]\n  edge [fontname=Helvetica fontsize=9 arrowsize=0.7]\n".to_owned();
        let mut calls = vec![None; self.instructions.len()];
        for (index, instruction) in self
            .instructions
            .iter()
            .enumerate()
            .filter(|(_, each)| matches!(each.operator, Operator::Call(..)))
        {
            instruction.results[0]
                .iter()
                .for_each(|link| calls[link.instruction as usize] = Some(index));
        }
        let arc = |text: &mut String,
                   from: &str,
                   name: &str,
                   &Destination { instruction, is_right }: &Destination| {
            let (to, attributes) = match (
                self.instructions[instruction as usize].operator,
                calls[instruction as usize],
            ) {
                (Operator::Link(position), Some(call)) => {
                    (call, format!("headlabel={}", position + 1))
                }
                (Operator::Call(..), _) => (instruction as usize, "style=dashed".into()),
                _ => (instruction as usize, if is_right { "style=dashed" } else { "" }.into()),
            };
            _ = writeln!(text, "    {from} -> n{to} [label={} {attributes}]", quoted(name));
        };
        for (number, procedure) in
            self.procedures.iter().enumerate().filter(|(_, each)| !each.instructions.is_empty())
        {
            _ = writeln!(
                text,
                "  subgraph cluster{number} {{\n    label={} fontname=\"Helvetica bold\"",
                quoted(&procedure.name)
            );
            for (position, (name, destinations)) in
                procedure.parameters.iter().enumerate().filter(|(_, each)| !each.1.is_empty())
            {
                let node = format!("p{number}_{position}");
                _ = writeln!(text, "    {node} [label={} shape=plaintext]", quoted(name));
                destinations.iter().for_each(|destination| arc(&mut text, &node, "", destination));
            }
            for &index in &procedure.instructions {
                let instruction = &self.instructions[index as usize];
                match (instruction.operator, instruction.firing, calls[index as usize]) {
                    (Operator::Link(position), Firing::Single(Some(constant)), Some(call)) => {
                        let label = quoted(&self.constant_text(constant));
                        _ = writeln!(
                            text,
                            "    n{index} [label={label} shape=plaintext]\n    n{index} -> n{call} [headlabel={}]",
                            position + 1
                        )
                    }
                    (Operator::Link(_), ..) => {}
                    (Operator::Call(..), ..) => {
                        _ = writeln!(
                            text,
                            "    n{index} [label={} shape=box width=1.6]",
                            quoted(&self.label(index))
                        )
                    }
                    (operator, ..) => {
                        _ = writeln!(text, "    n{index} [label={}]", quoted(&self.label(index)));
                        for (name, destinations) in
                            result_names(operator).into_iter().zip(&instruction.results)
                        {
                            destinations.iter().for_each(|destination| {
                                arc(&mut text, &format!("n{index}"), name, destination)
                            });
                        }
                    }
                }
            }
            text += "  }\n";
        }
        text + "}\n"
    }
}
