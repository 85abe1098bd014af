//! Distributed unification and reading.
//!
//! An exported variable and an external reference cell are both *special*: unbound, with the MRB of
//! their content set, which sends every engine to this code. They change only under the tables' lock.
//!
//! | X \ Y    | exported | safe or bound reference | unsafe reference | value            |
//! |----------|----------|-------------------------|------------------|------------------|
//! | exported | X := Y   | X := Y                  | `%unify(Y, X)`   | X := Y           |
//! | reference|          | `%unify(X, Y)`          | `%unify(X, Y)`   | `%unify(X, Y)`   |
//!
//! A variable that is not special is bound to whatever it meets. A reference that is unified with a
//! value also takes that value at once, which saves reading it back.

use super::message::{Access, Message, Reference, Unification};
use super::wire::Terms;
use super::{Exchange, Tables};
use crate::abi::goal::stack;
use crate::abi::{Environment, Goal, Kind, Word};
use crate::goals::Site;
use crate::program::service;
use crate::shoen::Ticket;

impl Exchange<'_> {
    unsafe fn unifying_goal(
        &mut self,
        left: Word,
        right: Word,
        (procedure, line): Site,
        ready: Word,
    ) -> Goal {
        let unify = self.image().companion(procedure, &service::UNIFY);
        self.goal_with(
            unify,
            &[left, right, Word::predicate(procedure.number), Word::integer(line.into()), ready],
        )
    }

    /// Whether an unbound variable is a reference to a value in another cluster.
    pub(crate) unsafe fn is_remote_value(&mut self, variable: Word) -> bool {
        variable.cell().content().is_special()
            && self.with_tables(|_, tables| {
                tables
                    .import_of(variable)
                    .is_some_and(|entry| tables.imports[entry as usize].reference.is_bound)
            })
    }

    /// Binds a special variable that was seen unbound under the lock.
    unsafe fn bind_special(&mut self, variable: Word, value: Word) {
        let content = variable.cell().swap(value.through(variable));
        self.wake_hooks(content.first_hook());
    }

    /// Unifies dereferenced terms of which the first is a special variable, and the second is one too
    /// or is bound. Gives `false` if either has been bound meanwhile.
    #[cold]
    pub(crate) unsafe fn unify_special(&mut self, left: Word, right: Word, site: Site) -> bool {
        self.with_tables(|this, tables| {
            let is_bound =
                |term: Word| term.is_reference() && !term.cell().content().is(Kind::Unbound);
            if is_bound(left) || is_bound(right) {
                return false;
            }
            let import =
                |term: Word| tables.import_of(Some(term).filter(|term| term.is_reference())?);
            let is_unsafe =
                |entry: u32| tables.imports[entry as usize].reference.is_unsafe(this.port.node);
            let (remote, first, second) = match (import(left), import(right)) {
                (Some(entry), None) if right.is_reference() && !is_unsafe(entry) => {
                    (None, right, left)
                }
                (None, Some(entry)) if is_unsafe(entry) => (Some(entry), right, left),
                (entry, _) => (entry, left, right),
            };
            let Some(entry) = remote else {
                this.bind_special(first, second);
                return true;
            };
            match this.port.shoens.ticket(this.goals) {
                Ok(ticket) if second.is_reference() => {
                    let reference = this.access(tables, entry, first);
                    this.send_unification(tables, reference, second, (ticket, site));
                }
                Ok(ticket) => {
                    let reference = tables.detach(entry);
                    this.send_unification(tables, reference, second.marked(), (ticket, site));
                    this.bind_special(first, second.marked());
                }
                Err(supplied) => {
                    let later = this.unifying_goal(left, right, site, supplied);
                    this.push_woken(later);
                }
            }
            true
        })
    }

    unsafe fn send_unification(
        &mut self,
        tables: &mut Tables,
        target: Reference,
        term: Word,
        (ticket, site): (Ticket, Site),
    ) {
        let Some(batch) = self.encode(tables, [term].into_iter()) else { return };
        let (site, value) = ((self.encode_procedure(site.0), site.1), batch.terms);
        self.port.send(
            target.node,
            &Message::Unify(Unification { ticket, site, target: target.access, value }),
        );
    }

    /// Hooks a list of records on a special variable, and asks for its value if it is a reference.
    #[cold]
    pub(crate) unsafe fn hook_on_special(&mut self, variable: Word, first: Goal) {
        self.with_tables(|this, tables| {
            let content = variable.cell().content();
            if !content.is(Kind::Unbound) {
                return this.wake_hooks(Some(first));
            }
            let others = content.first_hook().and_then(|other| this.tidy_hooks(other));
            stack(Some(first)).last().inspect(|last| last.set_next(others));
            variable.cell().publish(Word::hooked(Some(first)).marked());
            this.ask_for_value(tables, variable);
        });
    }

    unsafe fn ask_for_value(&mut self, tables: &mut Tables, variable: Word) {
        if let Some(reply) = tables.import_of(variable)
            && !std::mem::replace(&mut tables.imports[reply as usize].is_being_read, true)
        {
            let reference = tables.access(reply);
            self.port.send(reference.node, &Message::Read { target: reference.access, reply });
        }
    }

    /// Answers a `%read` that has had to wait for `value`.
    pub unsafe fn answer_late(&mut self, value: Word, reader: u32, reply: u32) {
        self.with_tables(|this, tables| this.answer(tables, value, reader, reply));
    }

    unsafe fn answer(&mut self, tables: &mut Tables, value: Word, reader: u32, reply: u32) {
        let Some(batch) = self.encode(tables, [value].into_iter()) else { return };
        // An on path is hashed, so this and the reference in the value lead to one import entry.
        let rest = batch.last_left.filter(|term| term.is_marked());
        let rest = rest.map(|term| self.by_location(tables, term, false));
        self.port.send(reader, &Message::AnswerValue { reply, value: batch.terms, rest });
    }

    pub(super) unsafe fn receive_read(
        &mut self,
        tables: &mut Tables,
        reader: u32,
        target: Access,
        reply: u32,
    ) -> Result<(), String> {
        let term = tables.redeem(target)?.follow();
        // A goal waits for credit, so that many short requests cannot fill the network with long answers.
        if term.is_reference() || self.port.link().is_congested() {
            let companion = || self.image().companion(self.image().raise(), &service::ANSWER);
            let answer = *self.port.answer.get_or_init(companion);
            let goal = self.goal_with(
                answer,
                &[term, Word::integer(reader.into()), Word::integer(reply.into())],
            );
            self.push_in(goal, Environment::MAIN);
        } else {
            self.answer(tables, term, reader, reply);
        }
        Ok(())
    }

    /// Has the next batch encoded while this one is decoded. It stays one batch ahead of the goals
    /// that wait, so that an endless term is not fetched for ever.
    pub(super) unsafe fn read_ahead(
        &mut self,
        tables: &mut Tables,
        reply: u32,
        rest: Reference,
    ) -> Result<(), String> {
        let answered = tables.imports.get(reply as usize).and_then(|import| import.variable);
        let rest = self.import(tables, rest)?;
        if rest.is_reference()
            && answered.is_some_and(|variable| variable.cell().content().first_hook().is_some())
        {
            self.ask_for_value(tables, rest);
            self.port.flush();
        }
        Ok(())
    }

    pub(super) unsafe fn receive_answer(
        &mut self,
        tables: &mut Tables,
        reply: u32,
        value: &Terms,
    ) -> Result<(), String> {
        let value = self.decode(tables, value, 1)?[0];
        let import = tables
            .imports
            .get_mut(reply as usize)
            .filter(|import| import.is_being_read && !value.is_reference());
        let import = import.ok_or("it answers what was not asked")?;
        import.is_being_read = false;
        let (variable, reference) = (import.variable, tables.detach(reply));
        if let Some(variable) = variable {
            self.port.send(reference.node, &Message::Release(reference.access));
            self.bind_special(variable, value);
        }
        Ok(())
    }

    /// A message that only passes through keeps the weights that it came with. Were they split on
    /// the way, indirect exportations could lengthen the chain as fast as the message follows it.
    pub(super) unsafe fn receive_unification(
        &mut self,
        tables: &mut Tables,
        message: Unification,
    ) -> Result<(), String> {
        let term = tables.redeem(message.target)?.follow();
        if let Some(entry) = Some(term)
            .filter(|term| term.is_reference())
            .and_then(|variable| tables.import_of(variable))
        {
            let next = tables.access(entry);
            self.port
                .send(next.node, &Message::Unify(Unification { target: next.access, ..message }));
            return Ok(());
        }
        if let Some(other) = message.value.as_reference()
            && other.node != self.port.node
            && (!term.is_reference() || other.is_unsafe(self.port.node))
        {
            self.check_reference(&other)?;
            let Some(batch) = self.encode(tables, [term].into_iter()) else { return Ok(()) };
            let value = batch.terms;
            self.port.send(
                other.node,
                &Message::Unify(Unification { target: other.access, value, ..message }),
            );
            return Ok(());
        }
        let value = self.decode(tables, &message.value, 1)?[0].follow();
        let content = term.is_reference().then(|| term.cell().content());
        // A binding that cannot fail takes effect even if its shōen has been stopped or aborted since.
        let goal = if content.is_some_and(Word::is_special) && !value.is_reference() {
            self.bind_special(term, value);
            None
        } else {
            let procedure = self.decode_procedure(&message.site.0).unwrap_or(self.image().raise());
            Some(self.unifying_goal(term, value, (procedure, message.site.1), Word::NIL))
        };
        self.port.shoens.accept(self.goals, message.ticket, goal)
    }
}
