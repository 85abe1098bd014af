//! The types of one program, drawn at random.

use fastrand::Rng;

use crate::ast::{Shape, Term};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Type {
    Integer,
    Float,
    /// A string. Strings and vectors are never empty, so that they always have a valid index.
    String,
    /// A vector whose elements have the declared type with this index.
    Vector(usize),
    Data(usize),
    /// A stream of the protocol with this index. Only its server may look at it.
    Requests(usize),
}

#[derive(Clone, Debug)]
pub(super) struct Constructor {
    /// The structure around the fields. `None` is a bare number, which a type test tells apart.
    pub shape: Option<Shape>,
    pub fields: Vec<Type>,
}

impl Constructor {
    fn new(shape: Shape, fields: Vec<Type>) -> Constructor {
        Constructor { shape: Some(shape), fields }
    }

    pub fn of(&self, mut fields: Vec<Term>) -> Term {
        match self.shape {
            Some(shape) => Term::Compound(shape, fields),
            None => fields.remove(0),
        }
    }
}

/// The types of one program. They are few, so that a value often fits a parameter.
pub(super) struct Types {
    declared: Vec<Type>,
    /// The constructors of each [`Type::Data`]. The first of each type is not recursive.
    data: Vec<Vec<Constructor>>,
}

impl Types {
    pub fn random(rng: &mut Rng) -> Types {
        let mut types = Types { declared: vec![Type::Integer], data: Vec::new() };
        for _ in 0..rng.usize(0..4) {
            let ty = match rng.u8(0..12) {
                0 | 1 => Type::Float,
                2 => Type::String,
                3 | 4 => Type::Vector(rng.usize(..types.declared.len())),
                5 => types.list(rng),
                6..9 => types.record(rng),
                _ => types.union(rng),
            };
            types.declared.push(ty);
        }
        let list = types.list(rng);
        types.declared.push(list);
        if rng.u8(0..3) == 0 {
            let holder = if rng.bool() { types.record(rng) } else { types.union(rng) };
            types.declared.push(holder);
        }
        types
    }

    fn add(&mut self, constructors: Vec<Constructor>) -> Type {
        self.data.push(constructors);
        Type::Data(self.data.len() - 1)
    }

    fn list(&mut self, rng: &mut Rng) -> Type {
        let cons = Constructor::new(Shape::Cons, vec![self.any(rng), Type::Data(self.data.len())]);
        self.add(vec![Constructor::new(Shape::Functor("[]"), Vec::new()), cons])
    }

    fn record(&mut self, rng: &mut Rng) -> Type {
        let shape = match rng.u8(0..6) {
            0 => Shape::Cons,
            1 => Shape::Vector,
            2 => Shape::Functor("f"),
            _ => Shape::Functor("r"),
        };
        let most = if rng.u8(0..8) == 0 { 9 } else { 3 };
        let arity = if shape == Shape::Cons { 2 } else { rng.usize(1..=most) };
        let fields = (0..arity).map(|_| self.any(rng)).collect();
        self.add(vec![Constructor::new(shape, fields)])
    }

    /// Makes a type of several constructors: an enumeration, a tree, or numbers mixed with structures.
    fn union(&mut self, rng: &mut Rng) -> Type {
        let own = Type::Data(self.data.len());
        let mut constructors = vec![match rng.u8(0..4) {
            0 => Constructor { shape: None, fields: vec![Type::Integer] },
            1 => Constructor::new(Shape::Functor("leaf"), vec![self.any(rng)]),
            _ => Constructor::new(Shape::Functor("none"), Vec::new()),
        }];
        let mut shapes = ["f", "g", "h"].map(|name| Some(Shape::Functor(name))).to_vec();
        shapes.extend([Some(Shape::Cons), Some(Shape::Vector), None]);
        rng.shuffle(&mut shapes);
        for shape in shapes.into_iter().take(rng.usize(1..=3)) {
            let field = |rng: &mut Rng| if rng.u8(0..5) < 2 { own } else { self.any(rng) };
            let fields = match shape {
                None => vec![Type::Float],
                Some(Shape::Cons) => vec![field(rng), field(rng)],
                Some(_) => (0..rng.usize(0..=3)).map(|_| field(rng)).collect(),
            };
            constructors.push(Constructor { shape, fields });
        }
        self.add(constructors)
    }

    pub fn any(&self, rng: &mut Rng) -> Type {
        self.declared[rng.usize(..self.declared.len())]
    }

    pub fn any_recursive(&self, rng: &mut Rng) -> Type {
        let recursive: Vec<_> = self.declared.iter().filter(|&&ty| self.is_recursive(ty)).collect();
        *recursive[rng.usize(..recursive.len())]
    }

    /// The constructors of `ty`; none unless it is a [`Type::Data`].
    pub fn constructors(&self, ty: Type) -> &[Constructor] {
        if let Type::Data(index) = ty { &self.data[index] } else { &[] }
    }

    pub fn is_recursive(&self, ty: Type) -> bool {
        self.constructors(ty).iter().any(|constructor| constructor.fields.contains(&ty))
    }

    /// The only constructor of a record.
    pub fn record_constructor(&self, ty: Type) -> Option<Constructor> {
        if let [only] = self.constructors(ty) { Some(only.clone()) } else { None }
    }

    pub fn array_element(&self, ty: Type) -> Option<Type> {
        match ty {
            Type::String => Some(Type::Integer),
            Type::Vector(index) => Some(self.declared[index]),
            _ => None,
        }
    }

    pub fn list_element(&self, ty: Type) -> Option<Type> {
        match self.constructors(ty) {
            [nil, cons] if nil.shape == Some(Shape::Functor("[]")) => Some(cons.fields[0]),
            _ => None,
        }
    }

    /// Whether the type, or that of any part of its values, passes the test.
    pub fn includes(&self, ty: Type, test: &impl Fn(Type) -> bool) -> bool {
        let fields =
            self.constructors(ty).iter().flat_map(|constructor| constructor.fields.clone());
        let mut parts = fields.chain(self.array_element(ty));
        test(ty) || parts.any(|part| part != ty && self.includes(part, test))
    }

    pub fn simplest(&self, ty: Type) -> Term {
        match ty {
            Type::Integer => Term::Integer(0),
            Type::Float => Term::Float(1.0),
            Type::String => Term::Compound(Shape::String, vec![Term::Integer(b'a'.into())]),
            Type::Vector(index) => {
                Term::Compound(Shape::Vector, vec![self.simplest(self.declared[index])])
            }
            Type::Data(index) => {
                let first = &self.data[index][0];
                first.of(first.fields.iter().map(|&field| self.simplest(field)).collect())
            }
            Type::Requests(_) => Term::NIL,
        }
    }
}
