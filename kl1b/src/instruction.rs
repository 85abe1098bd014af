//! The instruction set, one documented entry for each instruction.
//!
//! **The table.** An entry stands under its [`Phase`], and reads
//! `Variant "mnemonic" [effects] { operand: Type as Role, ... }`. The [`Effect`]s and the [`Role`]s
//! have no defaults: only an operand that is a plain constant goes without a role. The text form,
//! the verifier's rules for guards and the analysis for reference counting are derived from the
//! table, and each engine matches on it exhaustively.
//!
//! **Control.** A predicate's code is a tree laid out in order. Every label is the target of
//! exactly one instruction before it, and is reached in no other way. A guard instruction that
//! *fails*, or that *waits* (it pushes an unbound variable on the suspension stack), goes to the
//! label of the innermost enclosing `try_me_else`. Each path ends in `suspend`, or passes `commit`
//! and ends in `proceed` or `execute`.
//!
//! **Registers.** A goal's arguments arrive in the first registers. A guard assigns a register only
//! once on a path, so the arguments survive until `commit`. The `wait_*` and indexing instructions
//! dereference their register in place, and what they establish of its type is known after them.
//!
//! **Reference paths.** A register holds one path, which the body may *use* once: by storing it,
//! unifying it, passing it on or collecting it. It may be used any number of times if it is
//! *shared*: after `mark`, or if it holds a literal, an integer or an atom. An element that the
//! guard has read takes over the path that its structure had to it. So if the body uses both a
//! structure and something read from it, at any depth, then either the structure's only use is its
//! `collect_*`, or the element is an integer or an atom, or both are marked first.

use crate::link::link_operand;
use crate::operand::{Callee, Const, ConstCases, Count, FunctorCases, Regs, TypeCases};
use crate::{
    Comparison, Effect, FloatBinary, FloatUnary, Functor, IntegerOp, Label, Linker, Literal,
    Operand, Phase, PredicateName, Reg, Role, Type,
};

instructions! {
    Control {
        /// Waits for `reg` and goes to the case for its type, or fails.
        SwitchOnType "switch_on_type" [MayFail, MayWait] {
            reg: Reg as Await(Nonvariable), cases: TypeCases as Cases,
        }
        /// Waits for `reg` and goes to the case for that integer or atom, or fails.
        BranchOnConst "branch_on_const" [MayFail, MayWait] {
            reg: Reg as Await(Atomic), cases: ConstCases<C> as Cases,
        }
        /// Waits for `reg` and goes to the case for its principal functor, or fails.
        BranchOnFunctor "branch_on_functor" [MayFail, MayWait] {
            reg: Reg as Await(Of(Functor)), cases: FunctorCases<C> as Cases,
        }
        /// Encloses the code up to `label`, which goes there when it fails or waits.
        TryMeElse "try_me_else" [] { label: Label as Target }
        /// Suspends the goal at once if the suspension stack holds a variable.
        Otherwise "otherwise" [] {}
        /// Hooks the goal on the variables of the suspension stack. With none, the goal has failed.
        Suspend "suspend" [EndsPath] {}
        /// Ends the guard, empties the suspension stack and counts a reduction.
        Commit "commit" [] {}
    }

    Guard {
        // Passive unification

        /// Waits until `reg` is bound.
        Wait "wait" [MayWait] { reg: Reg as Await(Nonvariable) }
        /// Waits for a term of type `ty`.
        WaitType "wait_type" [MayFail, MayWait] { reg: Reg as Await(Of(ty)), ty: Type }
        /// Waits for an integer or an atom.
        WaitAtomic "wait_atomic" [MayFail, MayWait] { reg: Reg as Await(Atomic) }
        /// Waits for `value`, an integer or an atom.
        WaitConst "wait_const" [MayFail, MayWait] {
            reg: Reg as Await(Like(value)), value: Const<C>,
        }
        /// Waits for a list cell.
        WaitList "wait_list" [MayFail, MayWait] { reg: Reg as Await(Of(List)) }
        /// Waits for a vector of `length` elements.
        WaitVect "wait_vect" [MayFail, MayWait] {
            reg: Reg as Await(WithSize(Vector, length)), length: Count,
        }
        /// Waits for a structure with this principal functor.
        WaitFunctor "wait_functor" [MayFail, MayWait] {
            reg: Reg as Await(WithSize(Functor, functor.arity)), functor: Functor<C>,
        }
        /// Waits until two terms are equal, and fails if they differ anywhere. Nothing is known of
        /// either after it.
        WaitValue "wait_value" [MayFail, MayWait] { left: Reg as Inspect, right: Reg as Inspect }
        /// Reads the car of a list cell.
        ReadCar "read_car" [] { list: Reg as Select(Car), to: Reg as Write(Part(list, Car)) }
        /// Reads the cdr of a list cell.
        ReadCdr "read_cdr" [] { list: Reg as Select(Cdr), to: Reg as Write(Part(list, Cdr)) }
        /// Reads an element, counted from 0, of a vector or a functor structure of known size. A
        /// path reads an element once.
        ReadElement "read_element" [] {
            structure: Reg as Select(Element(index)),
            index: Count,
            to: Reg as Write(Part(structure, Element(index))),
        }

        // Built-ins

        /// Fails unless the comparison of two integers holds.
        IntegerTest "integer_test" [MayFail] {
            test: Comparison, left: Operand as Integer, right: Operand as Integer,
        }
        /// Fails unless the comparison of two floats holds.
        FloatTest "float_test" [MayFail] {
            test: Comparison, left: Reg as Float, right: Reg as Float,
        }
        /// Fails if two bound terms are the same constant, have the same principal functor, or are
        /// objects of one class.
        Differ "differ" [MayFail] { left: Reg as Read(Bound), right: Reg as Read(Bound) }
        /// Gives the standard order of two terms as an integer, waiting for as much of them as that
        /// takes.
        Compare "compare" [MayWait] {
            left: Reg as Inspect, right: Reg as Inspect, to: Reg as Write(Owned(Of(Integer))),
        }
        /// Gives a non-negative integer that is the same for equal terms, waiting for as much as
        /// that takes.
        Hash "hash" [MayWait] { reg: Reg as Inspect, to: Reg as Write(Owned(Of(Integer))) }
        /// Gives the length of a vector or a string, or the arity of a predicate object.
        Size "size" [] {
            reg: Reg as Read(OneOf(&[Vector, String, Predicate])),
            to: Reg as Write(Owned(Of(Integer))),
        }
        /// Fails unless `index` is within a vector or a string.
        CheckIndex "check_index" [MayFail] {
            reg: Reg as Read(OneOf(&[Vector, String])), index: Operand as CheckWithin(reg),
        }
        /// Gives a byte of a string, after `check_index` of the same operands.
        StringElement "string_element" [] {
            string: Reg as Read(OneOf(&[String])),
            index: Operand as Within(string),
            to: Reg as Write(Owned(Of(Integer))),
        }
        /// Gives an element of a vector, after `check_index` of the same operands. An indexed read:
        /// see `argument`.
        VectorElement "vector_element" [] {
            vector: Reg as ReadByIndex(OneOf(&[Vector])),
            index: Operand as Within(vector),
            to: Reg as Write(Shared(Unknown)),
        }
        /// Gives an argument, counted from 1, of a bound term, or fails. An indexed read: `to` is
        /// shared and the element is marked where it lies, so `reg` needs no mark; but anything
        /// that `read_*` took from `reg`, at any depth, does.
        Argument "argument" [MayFail] {
            reg: Reg as ReadByIndex(Bound),
            index: Operand as Integer,
            to: Reg as Write(Shared(Unknown)),
        }
        /// Gives the name of a bound term's principal functor, or an equal term if it has none. An
        /// indexed read.
        FunctorName "functor_name" [] {
            reg: Reg as ReadByIndex(Bound), to: Reg as Write(Shared(Nonvariable)),
        }
        /// Gives the arity of a bound term's principal functor, or 0.
        FunctorArity "functor_arity" [] {
            reg: Reg as Read(Bound), to: Reg as Write(Owned(Of(Integer))),
        }
        /// Gives the priority of the goal.
        CurrentPriority "current_priority" [] { to: Reg as Write(Owned(Of(Integer))) }
        /// Builds a term with the principal functor or length of `like`, a list cell, functor
        /// structure or vector. It borrows its elements, so only `compare`, `hash`, `wait_value`
        /// and `pack` may take it.
        Pack "pack" [] {
            like: Const<C>, elements: Regs as InspectEach, to: Reg as Write(Packed(Like(like))),
        }
    }

    Anywhere {
        /// Puts a literal, which is shared and whose type is known.
        PutConst "put_const" [] { to: Reg as Write(Shared(Like(value))), value: Const<C> }
        /// Computes an integer. In a guard a divisor of 0 is an exception; in a body the divisor is
        /// a constant other than 0.
        Integer "integer" [MayRaise] {
            op: IntegerOp,
            left: Operand as Integer,
            right: Operand as Integer,
            to: Reg as Write(Owned(Of(Integer))),
        }
        /// Computes a new float from two.
        FloatBinary "float_binary" [] {
            op: FloatBinary,
            left: Reg as Float,
            right: Reg as Float,
            to: Reg as Write(Owned(Of(Float))),
        }
        /// Computes a new float from one.
        FloatUnary "float_unary" [] {
            op: FloatUnary, from: Reg as Float, to: Reg as Write(Owned(Of(Float))),
        }
        /// Converts an integer to a new float.
        IntegerToFloat "integer_to_float" [] {
            from: Operand as Integer, to: Reg as Write(Owned(Of(Float))),
        }
        /// Converts a float to an integer, rounding toward zero.
        FloatToInteger "float_to_integer" [] {
            from: Reg as Float, to: Reg as Write(Owned(Of(Integer))),
        }
    }

    Body {
        // MRB maintenance

        /// Sets the MRB of `reg` on, which makes it shared.
        Mark "mark" [] { reg: Reg as Mark }
        /// Gives up a path, reclaiming the bound variable cells and the float along it if its MRB
        /// is off.
        CollectValue "collect_value" [MayFree] { reg: Reg as Collect(Any) }
        /// Gives up a path to a list cell, reclaiming the cell if its MRB is off.
        CollectList "collect_list" [MayFree] { reg: Reg as Collect(OneOf(&[List])) }
        /// Gives up a path to a vector, reclaiming the vector if its MRB is off.
        CollectVect "collect_vect" [MayFree] { reg: Reg as Collect(OneOf(&[Vector])) }
        /// Gives up a path to a functor structure, reclaiming the structure if its MRB is off.
        CollectFunctor "collect_functor" [MayFree] { reg: Reg as Collect(OneOf(&[Functor])) }

        // Active unification. `left` is the left side in the source.

        /// Unifies two terms.
        GetValue "get_value" [MayFree] { left: Reg as Consume(Any), right: Reg as Consume(Any) }
        /// Unifies a term with a literal.
        GetConst "get_const" [] { left: Reg as Consume(Any), value: Const<C> }
        /// Unifies a term with a list cell.
        GetListValue "get_list_value" [MayFree] {
            left: Reg as Consume(Any), right: Reg as Consume(OneOf(&[List])),
        }
        /// Unifies a term with a vector.
        GetVectValue "get_vect_value" [MayFree] {
            left: Reg as Consume(Any), right: Reg as Consume(OneOf(&[Vector])),
        }
        /// Unifies a term with a functor structure.
        GetFunctorValue "get_functor_value" [MayFree] {
            left: Reg as Consume(Any), right: Reg as Consume(OneOf(&[Functor])),
        }
        /// Replaces an element of a vector after `check_index` of the same operands, using `vector`
        /// and `element`. `old` takes the element that was there. Constant time, in place if the
        /// MRB of `vector` is off.
        UpdateVector "update_vector" [] {
            vector: Reg as Update(Vector),
            index: Operand as Within(vector),
            element: Reg as Consume(Any),
            old: Reg as Write(Owned(Unknown)),
            to: Reg as Write(Owned(Of(Vector))),
        }
        /// Stores the low 8 bits of `element` in a string, as `update_vector` does in a vector.
        UpdateString "update_string" [] {
            string: Reg as Update(String),
            index: Operand as Within(string),
            element: Operand as Integer,
            to: Reg as Write(Owned(Of(String))),
        }

        // Argument preparation. A new structure has each element written once before it is used.

        /// Makes a variable with one path in each of two different registers.
        PutVariable "put_variable" [] {
            first: Reg as Write(Owned(Unknown)), second: Reg as Write(Owned(Unknown)),
        }
        /// Makes a variable that has more than two paths, or only one: `to` is shared.
        PutMarkedVariable "put_marked_variable" [] { to: Reg as Write(Shared(Unknown)) }
        /// Moves a path, with what is known of it. `from` keeps it only if it is shared.
        PutValue "put_value" [] { from: Reg as Move, to: Reg as Write(Moved(from)) }
        /// Allocates a list cell.
        PutList "put_list" [] { to: Reg as Write(Blank(Of(List))) }
        /// Allocates a vector.
        PutVect "put_vect" [] { to: Reg as Write(Blank(WithSize(Vector, length))), length: Count }
        /// Allocates a functor structure.
        PutFunctor "put_functor" [] {
            to: Reg as Write(Blank(WithSize(Functor, functor.arity))), functor: Functor<C>,
        }
        /// Writes one path of a new variable as the car, and puts the other in `to`.
        WriteCarVariable "write_car_variable" [] {
            list: Reg as Fill(Car), to: Reg as Write(Owned(Unknown)),
        }
        /// Writes `from` as the car.
        WriteCarValue "write_car_value" [] { list: Reg as Fill(Car), from: Reg as Consume(Any) }
        /// Writes a literal as the car.
        WriteCarConst "write_car_const" [] { list: Reg as Fill(Car), value: Const<C> }
        /// Writes one path of a new variable as the cdr, and puts the other in `to`.
        WriteCdrVariable "write_cdr_variable" [] {
            list: Reg as Fill(Cdr), to: Reg as Write(Owned(Unknown)),
        }
        /// Writes `from` as the cdr.
        WriteCdrValue "write_cdr_value" [] { list: Reg as Fill(Cdr), from: Reg as Consume(Any) }
        /// Writes a literal as the cdr.
        WriteCdrConst "write_cdr_const" [] { list: Reg as Fill(Cdr), value: Const<C> }
        /// Writes one path of a new variable in a vector or a functor structure, and puts the other
        /// in `to`.
        WriteElementVariable "write_element_variable" [] {
            structure: Reg as Fill(Element(index)), index: Count, to: Reg as Write(Owned(Unknown)),
        }
        /// Writes `from` in a vector or a functor structure.
        WriteElementValue "write_element_value" [] {
            structure: Reg as Fill(Element(index)), index: Count, from: Reg as Consume(Any),
        }
        /// Writes a literal in a vector or a functor structure.
        WriteElementConst "write_element_const" [] {
            structure: Reg as Fill(Element(index)), index: Count, value: Const<C>,
        }

        // Goal fork. One goal record is open at a time, and has each argument set once.

        /// Opens a goal record.
        CreateGoal "create_goal" [] { callee: Callee<P> as Fork }
        /// Sets an argument, counted from 0, to one path of a new variable, and puts the other in
        /// `to`.
        SetVariable "set_variable" [] { index: Count as Argument, to: Reg as Write(Owned(Unknown)) }
        /// Sets an argument to `from`.
        SetValue "set_value" [] { index: Count as Argument, from: Reg as Consume(Any) }
        /// Sets an argument to a literal.
        SetConst "set_const" [] { index: Count as Argument, value: Const<C> }
        /// Sets an argument to a new list cell. `to` serves only to write its elements, before the
        /// record is closed.
        SetList "set_list" [] { index: Count as Argument, to: Reg as Write(Blank(Of(List))) }
        /// Sets an argument to a new vector. `to` is as in `set_list`.
        SetVect "set_vect" [] {
            index: Count as Argument,
            length: Count,
            to: Reg as Write(Blank(WithSize(Vector, length))),
        }
        /// Sets an argument to a new functor structure. `to` is as in `set_list`.
        SetFunctor "set_functor" [] {
            index: Count as Argument,
            functor: Functor<C>,
            to: Reg as Write(Blank(WithSize(Functor, functor.arity))),
        }
        /// Closes the record and pushes it on the ready-goal stack.
        EnqueueGoal "enqueue_goal" [Enqueues] {}
        /// Closes the record and makes it ready at this priority. A negative one means 0.
        EnqueueWithPriority "enqueue_with_priority" [Enqueues] { priority: Operand as Integer }
        /// Closes the record and makes it ready at the current priority less `amount`. A negative
        /// one means 0.
        EnqueueWithLowerPriority "enqueue_with_lower_priority" [Enqueues] {
            amount: Operand as Integer,
        }
        /// Closes the record and makes it ready at `percent` of the way from the shōen's lowest
        /// priority to its highest, rounded down. Below 0 means 0, and above 100 means 100.
        EnqueueWithRelativePriority "enqueue_with_relative_priority" [Enqueues] {
            percent: Operand as Integer,
        }
        /// Closes the record and throws it to this node, modulo the number of nodes.
        EnqueueToProcessor "enqueue_to_processor" [Enqueues] { node: Operand as Integer }
        /// Goes on with a goal whose arguments are in the first registers.
        Execute "execute" [EndsPath] { callee: Callee<P> as Call }
        /// Goes on with the next ready goal.
        Proceed "proceed" [EndsPath] {}
    }

    Counting {
        /// Lets `reg` be used `count` more times, by a reference-count (RC) cell that it gets or
        /// has already.
        AddReference "add_reference" [] { reg: Reg as Count, count: Count }
        /// Makes a variable behind an RC cell, so that `to` may be used `count` times.
        PutRcVariable "put_rc_variable" [] { to: Reg as Write(Shared(Unknown)), count: Count }
        /// Gives `to`, which was read from a structure that lives on, a path of its own.
        AddRefStructElement "add_ref_struct_element" [] {
            structure: Reg as Read(Bound), index: Count, to: Reg as Count,
        }
        /// Takes the paths that a list cell has to its elements, and gives up the path to the cell.
        RetrieveListElements "retrieve_list_elements" [MayFree] {
            list: Reg as Collect(OneOf(&[List])),
            car: Reg as Write(Owned(Unknown)),
            cdr: Reg as Write(Owned(Unknown)),
        }
        /// Gives up the path that a structure, which is about to be collected, has to an element
        /// that was not read.
        CollectElement "collect_element" [MayFree] { structure: Reg as Read(Bound), index: Count }
    }
}
