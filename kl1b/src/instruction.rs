//! The instruction set, one documented line for each instruction.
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

use crate::arithmetic::keywords;
use crate::{Comparison, FloatBinary, FloatUnary, IntegerOp, Literal, PredicateName};

/// An argument or temporary register.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Reg(pub u32);

impl std::fmt::Display for Reg {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "a{}", self.0)
    }
}

/// The index of an instruction in its predicate's code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Label(pub u32);

/// An integer: a constant, or a register that is known to hold one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operand {
    Reg(Reg),
    Integer(i64),
}

/// A principal functor. Its name is an atom, its arity is at least 1, and it is never `'.'/2`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Functor<C = Literal> {
    pub name: C,
    pub arity: u32,
}

keywords! {
    /// The type of a bound term. Every term has exactly one.
    Type {
        Integer = "integer", Atom = "atom", List = "list", Functor = "functor", Float = "float",
        Vector = "vector", String = "string", Module = "module", Predicate = "predicate",
    }
}

/// Passes the instruction table to the macro `$consumer`.
macro_rules! for_each_instruction {
    ($consumer:ident) => {
        $consumer! {
            // Passive unification

            /// Waits until `reg` is bound.
            Wait "wait" { reg: Reg }
            /// Waits for a term of type `ty`.
            WaitType "wait_type" { reg: Reg, ty: Type }
            /// Waits for an integer or an atom.
            WaitAtomic "wait_atomic" { reg: Reg }
            /// Waits for `value`, an integer or an atom.
            WaitConst "wait_const" { reg: Reg, value: Const<C> }
            /// Waits for a list cell.
            WaitList "wait_list" { reg: Reg }
            /// Waits for a vector of `length` elements.
            WaitVect "wait_vect" { reg: Reg, length: Count }
            /// Waits for a structure with this principal functor.
            WaitFunctor "wait_functor" { reg: Reg, functor: Functor<C> }
            /// Waits until two terms are equal, and fails if they differ anywhere. Nothing is known of either after it.
            WaitValue "wait_value" { left: Reg, right: Reg }
            /// Reads the car of a list cell.
            ReadCar "read_car" { list: Reg, to: Reg }
            /// Reads the cdr of a list cell.
            ReadCdr "read_cdr" { list: Reg, to: Reg }
            /// Reads an element, counted from 0, of a vector or a functor structure of known size. A path reads an element once.
            ReadElement "read_element" { structure: Reg, index: Count, to: Reg }

            // Indexing, suspension and commitment

            /// Waits for `reg` and goes to the case for its type, or fails.
            SwitchOnType "switch_on_type" { reg: Reg, cases: TypeCases }
            /// Waits for `reg` and goes to the case for that integer or atom, or fails.
            BranchOnConst "branch_on_const" { reg: Reg, cases: ConstCases<C> }
            /// Waits for `reg` and goes to the case for its principal functor, or fails.
            BranchOnFunctor "branch_on_functor" { reg: Reg, cases: FunctorCases<C> }
            /// Encloses the code up to `label`, which goes there when it fails or waits.
            TryMeElse "try_me_else" { label: Label }
            /// Suspends the goal at once if the suspension stack holds a variable.
            Otherwise "otherwise" {}
            /// Hooks the goal on the variables of the suspension stack. With none, the goal has failed.
            Suspend "suspend" {}
            /// Ends the guard, empties the suspension stack and counts a reduction.
            Commit "commit" {}

            // Guard built-ins. They borrow their inputs.

            /// Fails unless the comparison of two integers holds.
            IntegerTest "integer_test" { test: Comparison, left: Operand, right: Operand }
            /// Fails unless the comparison of two floats holds.
            FloatTest "float_test" { test: Comparison, left: Reg, right: Reg }
            /// Fails if two bound terms are the same constant, have the same principal functor, or are objects of one class.
            Differ "differ" { left: Reg, right: Reg }
            /// Gives the standard order of two terms as an integer, waiting for as much of them as that takes.
            Compare "compare" { left: Reg, right: Reg, to: Reg }
            /// Gives a non-negative integer that is the same for equal terms, waiting for as much as that takes.
            Hash "hash" { reg: Reg, to: Reg }
            /// Gives the length of a vector or a string, or the arity of a predicate object.
            Size "size" { reg: Reg, to: Reg }
            /// Fails unless `index` is within a vector or a string.
            CheckIndex "check_index" { reg: Reg, index: Operand }
            /// Gives a byte of a string, after `check_index` of the same operands.
            StringElement "string_element" { string: Reg, index: Operand, to: Reg }
            /// Gives an element of a vector, after `check_index` of the same operands. An indexed read: see `argument`.
            VectorElement "vector_element" { vector: Reg, index: Operand, to: Reg }
            /// Gives an argument, counted from 1, of a bound term, or fails. An indexed read: `to` is shared and the element
            /// is marked where it lies, so `reg` needs no mark; but anything that `read_*` took from `reg`, at any depth, does.
            Argument "argument" { reg: Reg, index: Operand, to: Reg }
            /// Gives the name of a bound term's principal functor, or an equal term if it has none. An indexed read.
            FunctorName "functor_name" { reg: Reg, to: Reg }
            /// Gives the arity of a bound term's principal functor, or 0.
            FunctorArity "functor_arity" { reg: Reg, to: Reg }
            /// Gives the priority of the goal.
            CurrentPriority "current_priority" { to: Reg }
            /// Builds a term with the principal functor or length of `like`, a list cell, functor structure or vector.
            /// It borrows its elements, so only `compare`, `hash`, `wait_value` and `pack` may take it.
            Pack "pack" { like: Const<C>, elements: Regs, to: Reg }

            // In a guard or a body. They borrow their inputs, whose types are known.

            /// Puts a literal, which is shared and whose type is known.
            PutConst "put_const" { to: Reg, value: Const<C> }
            /// Computes an integer. In a guard a divisor of 0 is an exception; in a body the divisor is a constant other than 0.
            Integer "integer" { op: IntegerOp, left: Operand, right: Operand, to: Reg }
            /// Computes a new float from two.
            FloatBinary "float_binary" { op: FloatBinary, left: Reg, right: Reg, to: Reg }
            /// Computes a new float from one.
            FloatUnary "float_unary" { op: FloatUnary, from: Reg, to: Reg }
            /// Converts an integer to a new float.
            IntegerToFloat "integer_to_float" { from: Operand, to: Reg }
            /// Converts a float to an integer, rounding toward zero.
            FloatToInteger "float_to_integer" { from: Reg, to: Reg }

            // MRB maintenance

            /// Sets the MRB of `reg` on, which makes it shared.
            Mark "mark" { reg: Reg }
            /// Gives up a path, reclaiming the bound variable cells and the float along it if its MRB is off.
            CollectValue "collect_value" { reg: Reg }
            /// Gives up a path to a list cell, reclaiming the cell if its MRB is off.
            CollectList "collect_list" { reg: Reg }
            /// Gives up a path to a vector, reclaiming the vector if its MRB is off.
            CollectVect "collect_vect" { reg: Reg }
            /// Gives up a path to a functor structure, reclaiming the structure if its MRB is off.
            CollectFunctor "collect_functor" { reg: Reg }

            // Lazy reference counting, under which `collect_value` is recursive. These are derived from verified code.

            /// Lets `reg` be used `count` more times, by an RC cell that it gets or has already.
            AddReference "add_reference" { reg: Reg, count: Count }
            /// Makes a variable behind an RC cell, so that `to` may be used `count` times.
            PutRcVariable "put_rc_variable" { to: Reg, count: Count }
            /// Gives `to`, which was read from a structure that lives on, a path of its own.
            AddRefStructElement "add_ref_struct_element" { structure: Reg, index: Count, to: Reg }
            /// Takes the paths that a list cell has to its elements, and gives up the path to the cell.
            RetrieveListElements "retrieve_list_elements" { list: Reg, car: Reg, cdr: Reg }
            /// Gives up the path that a structure, which is about to be collected, has to an element that was not read.
            CollectElement "collect_element" { structure: Reg, index: Count }

            // Active unification. `left` is the left side in the source.

            /// Unifies two terms.
            GetValue "get_value" { left: Reg, right: Reg }
            /// Unifies a term with a literal.
            GetConst "get_const" { left: Reg, value: Const<C> }
            /// Unifies a term with a list cell.
            GetListValue "get_list_value" { left: Reg, right: Reg }
            /// Unifies a term with a vector.
            GetVectValue "get_vect_value" { left: Reg, right: Reg }
            /// Unifies a term with a functor structure.
            GetFunctorValue "get_functor_value" { left: Reg, right: Reg }
            /// Replaces an element of a vector after `check_index` of the same operands, using `vector` and `element`.
            /// `old` takes the element that was there. Constant time, in place if the MRB of `vector` is off.
            UpdateVector "update_vector" { vector: Reg, index: Operand, element: Reg, old: Reg, to: Reg }
            /// Likewise stores the low 8 bits of `element` in a string.
            UpdateString "update_string" { string: Reg, index: Operand, element: Operand, to: Reg }

            // Argument preparation. A new structure has each element written once before it is used.

            /// Makes a variable with one path in each of two different registers.
            PutVariable "put_variable" { first: Reg, second: Reg }
            /// Makes a variable that has more than two paths, or only one: `to` is shared.
            PutMarkedVariable "put_marked_variable" { to: Reg }
            /// Moves a path, with what is known of it. `from` keeps it only if it is shared.
            PutValue "put_value" { from: Reg, to: Reg }
            /// Allocates a list cell.
            PutList "put_list" { to: Reg }
            /// Allocates a vector.
            PutVect "put_vect" { to: Reg, length: Count }
            /// Allocates a functor structure.
            PutFunctor "put_functor" { to: Reg, functor: Functor<C> }
            /// Writes one path of a new variable as the car, and puts the other in `to`.
            WriteCarVariable "write_car_variable" { list: Reg, to: Reg }
            /// Writes `from` as the car.
            WriteCarValue "write_car_value" { list: Reg, from: Reg }
            /// Writes a literal as the car.
            WriteCarConst "write_car_const" { list: Reg, value: Const<C> }
            /// Writes one path of a new variable as the cdr, and puts the other in `to`.
            WriteCdrVariable "write_cdr_variable" { list: Reg, to: Reg }
            /// Writes `from` as the cdr.
            WriteCdrValue "write_cdr_value" { list: Reg, from: Reg }
            /// Writes a literal as the cdr.
            WriteCdrConst "write_cdr_const" { list: Reg, value: Const<C> }
            /// Writes one path of a new variable in a vector or a functor structure, and puts the other in `to`.
            WriteElementVariable "write_element_variable" { structure: Reg, index: Count, to: Reg }
            /// Writes `from` in a vector or a functor structure.
            WriteElementValue "write_element_value" { structure: Reg, index: Count, from: Reg }
            /// Writes a literal in a vector or a functor structure.
            WriteElementConst "write_element_const" { structure: Reg, index: Count, value: Const<C> }

            // Goal fork. One goal record is open at a time, and has each argument set once.

            /// Opens a goal record.
            CreateGoal "create_goal" { callee: Callee<P> }
            /// Sets an argument, counted from 0, to one path of a new variable, and puts the other in `to`.
            SetVariable "set_variable" { index: Count, to: Reg }
            /// Sets an argument to `from`.
            SetValue "set_value" { index: Count, from: Reg }
            /// Sets an argument to a literal.
            SetConst "set_const" { index: Count, value: Const<C> }
            /// Sets an argument to a new list cell. `to` serves only to write its elements, before the record is closed.
            SetList "set_list" { index: Count, to: Reg }
            /// Likewise sets an argument to a new vector.
            SetVect "set_vect" { index: Count, length: Count, to: Reg }
            /// Likewise sets an argument to a new functor structure.
            SetFunctor "set_functor" { index: Count, functor: Functor<C>, to: Reg }
            /// Closes the record and pushes it on the ready-goal stack.
            EnqueueGoal "enqueue_goal" {}
            /// Closes the record and makes it ready at this priority. A negative one means 0.
            EnqueueWithPriority "enqueue_with_priority" { priority: Operand }
            /// Closes the record and makes it ready at the current priority less `amount`. A negative one means 0.
            EnqueueWithLowerPriority "enqueue_with_lower_priority" { amount: Operand }
            /// Closes the record and throws it to this node, modulo the number of nodes.
            EnqueueToProcessor "enqueue_to_processor" { node: Operand }
            /// Goes on with a goal whose arguments are in the first registers.
            Execute "execute" { callee: Callee<P> }
            /// Goes on with the next ready goal.
            Proceed "proceed" {}
        }
    };
}
pub(crate) use for_each_instruction;

type Count = u32;
type Const<C> = C;
type Callee<P> = P;
type Regs = Box<[Reg]>;
type TypeCases = Box<[(Type, Label)]>;
type ConstCases<C> = Box<[(C, Label)]>;
type FunctorCases<C> = Box<[(Functor<C>, Label)]>;

macro_rules! link_operand {
    (Const, $value:ident, $linker:ident) => {
        $linker.constant($value)?
    };
    (Callee, $value:ident, $linker:ident) => {
        $linker.callee($value)?
    };
    (Functor, $value:ident, $linker:ident) => {
        Functor { name: $linker.functor_name(&$value.name)?, arity: $value.arity }
    };
    (ConstCases, $value:ident, $linker:ident) => {
        $value
            .iter()
            .map(|(key, label)| Ok((link_operand!(Const, key, $linker), *label)))
            .collect::<Result<_, L::Error>>()?
    };
    (FunctorCases, $value:ident, $linker:ident) => {
        $value
            .iter()
            .map(|(key, label)| Ok((link_operand!(Functor, key, $linker), *label)))
            .collect::<Result<_, L::Error>>()?
    };
    ($plain:ident, $value:ident, $linker:ident) => {
        Clone::clone($value)
    };
}

/// Gives the literals and callees of an instruction the form that an engine runs on.
pub trait Linker {
    type Constant;
    type Callee;
    type Error;

    fn constant(&mut self, literal: &Literal) -> Result<Self::Constant, Self::Error>;
    fn callee(&mut self, name: &PredicateName) -> Result<Self::Callee, Self::Error>;

    fn functor_name(&mut self, name: &Literal) -> Result<Self::Constant, Self::Error> {
        self.constant(name)
    }
}

macro_rules! define_instructions {
    ($($(#[$doc:meta])* $variant:ident $text:literal { $($field:ident: $kind:ident $(<$linked:ident>)?),* })*) => {
        /// One instruction, with literals of type `C` and callees of type `P`.
        #[derive(Clone, Debug, PartialEq)]
        pub enum Instruction<C = Literal, P = PredicateName> {
            $($(#[$doc])* $variant { $($field: $kind $(<$linked>)?),* },)*
        }

        impl<C, P> Instruction<C, P> {
            /// The name that the text form uses.
            pub const fn mnemonic(&self) -> &'static str {
                match self { $(Self::$variant { .. } => $text,)* }
            }
        }

        impl Instruction {
            /// The same instruction with each literal and callee passed through `linker`.
            pub fn link<L: Linker>(
                &self,
                linker: &mut L,
            ) -> Result<Instruction<L::Constant, L::Callee>, L::Error> {
                Ok(match self {
                    $(Self::$variant { $($field),* } =>
                        Instruction::$variant { $($field: link_operand!($kind, $field, linker)),* },)*
                })
            }
        }
    };
}
for_each_instruction!(define_instructions);
