use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::*;

fn operations(text: &str) -> Vec<Operation> {
    Expression::parse(text).unwrap().nodes.into_iter().map(|node| node.operation).collect()
}

fn fault(text: &str) -> String {
    Expression::parse(text).unwrap_err().describe(text)
}

#[test]
fn operators_bind_as_in_sql_and_r() {
    let pairs = [
        ("a + b * c ^ d", "a + (b * (c ^ d))"),
        ("a - b - c", "(a - b) - c"),
        ("-a ^ 2", "-(a ^ 2)"),
        ("a ^ b ^ -c", "a ^ (b ^ (-c))"),
        ("not a = 1 and b or c", "((not (a = 1)) and b) or c"),
        ("a > 1 & !b | c <> 2", "a > 1 AND NOT b OR c != 2"),
        ("a not in (1, -2)", "not (a in (1, -2))"),
        ("a is not null", "not (a is null)"),
    ];
    for (text, bracketed) in pairs {
        assert_eq!(operations(text), operations(bracketed), "{text}");
    }
}

#[test]
fn names_numbers_and_text_are_read_whole() {
    let column = |name: &str| [Operation::Column(name.to_owned())];
    assert_eq!(operations("Sepal.Länge_2"), column("Sepal.Länge_2"));
    assert_eq!(operations("v[12]"), column("v[12]"));
    assert_eq!(operations("`a ``b`` and`"), column("a `b` and"));
    assert_eq!(operations("'it''s'"), [Operation::Literal(Literal::Text("it's".to_owned()))]);
    for (text, number) in [("1_000", 1000.0), (".5", 0.5), ("2e-3", 0.002), ("1E+2", 100.0)] {
        assert_eq!(operations(text), [Operation::Literal(Literal::Number(number))]);
    }
}

#[test]
fn a_fault_points_at_its_place() {
    assert_eq!(fault("é > > 1"), "expected a column, a number or 'quoted text', at character 5: é > ▶> 1");
    assert!(fault("(a > 1").ends_with("(a > 1▶"));
    assert!(fault("a = 'x").ends_with("a = ▶'x"));
    assert!(fault("1 < a < 3").contains("`and`"));
    assert!(fault("sinh(a) > 0").contains("log1p"));
    assert!(fault("a == null").contains("`is null`"));
}

#[test]
fn the_limits_are_exact_and_long_chains_are_no_nesting() {
    let nested = |depth: usize| format!("{}a{}", "(".repeat(depth), ")".repeat(depth));
    assert!(Expression::parse(&nested(MAX_DEPTH)).is_ok());
    for text in [nested(MAX_DEPTH + 1), "-".repeat(5000), "not ".repeat(2000), "a^".repeat(3000)] {
        assert!(fault(&text).contains("nested deeper"));
    }
    assert!(Expression::parse(&("a+".repeat(MAX_CHARS / 2 - 1) + "bc")).is_ok());
    assert!(fault(&"a".repeat(MAX_CHARS + 1)).contains("longer than"));
}

#[test]
fn no_text_makes_the_parser_panic() {
    let pieces: Vec<&str> =
        "a é v[1] [ ] 1 2e . ' \" ` ( ) , + - * / ^ < = ! and or not in is null log %".split(' ').collect();
    let mut random = rand_pcg::Pcg64::seed_from_u64(0);
    let mut parsed = 0;
    for _ in 0..20_000 {
        let words: Vec<&str> = (0..random.random_range(0..8)).map(|_| *pieces.choose(&mut random).unwrap()).collect();
        let text = words.join(if random.random() { " " } else { "" });
        match Expression::parse(&text) {
            Ok(_) => parsed += 1,
            Err(fault) => assert!(fault.at <= text.chars().count() && fault.describe(&text).contains('▶')),
        }
    }
    assert!(parsed > 100);
}

/// The interactions of a formula over the columns a, b and c, with a 1 before them if it has an intercept.
fn expanded(text: &str) -> String {
    let formula = ModelFormula::parse(text).unwrap();
    let dot = Abbreviations::from([(DOT.to_owned(), ["a", "b", "c"].map(str::to_owned).to_vec())]);
    let Expansion { predictors, interactions, .. } = formula.expand(&dot).unwrap();
    let name =
        |members: &Vec<usize>| members.iter().map(|&at| predictors[at].name.as_str()).collect::<Vec<_>>().join(":");
    let intercept = formula.has_intercept.then(|| "1".to_owned());
    intercept.into_iter().chain(interactions.iter().map(name)).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_formula_multiplies_out_as_in_r() {
    let pairs = [
        ("y ~ a*b + c", "1 a b c a:b"),
        ("(a + b + c)^2 - a:b", "1 a b c a:c b:c"),
        ("~ .^99 - 1", "a b c a:b a:c b:c a:b:c"),
        ("~ 0 + a/b + c %in% a", "a a:b a:c"),
        ("~ -1 + a:a + 1", "1 a"),
        ("~ a - (b - 1) - 0", "1 a"),
        ("~ log(a) + log( a ):I(b^2) + . - b", "1 log(a) a c log(a):I(b^2)"),
        ("~ poly(a, 2) + poly(a, degree = 2) + factor(`b`)", "1 poly(a, 2) factor(`b`)"),
    ];
    for (text, terms) in pairs {
        assert_eq!(expanded(text), terms, "{text}");
    }
    assert_eq!(ModelFormula::parse("cbind(log(y), `n b` - y) ~ a").unwrap().responses, ["y", "n b"]);
}

#[test]
fn a_formula_that_would_explode_is_refused() {
    let dot = Abbreviations::from([(DOT.to_owned(), (0..60).map(|at| format!("x{at}")).collect())]);
    let fault = ModelFormula::parse("~ .^30").unwrap().expand(&dot).err().unwrap();
    assert!(fault.problem.contains("far more terms"));
    assert!(ModelFormula::parse(&"(".repeat(5000)).unwrap_err().problem.contains("nested deeper"));
}

#[test]
fn no_broken_formula_makes_the_parser_panic() {
    let whole = "log(y) ~ 0 + . + (a + `b c`)^2 * I(a^2 > 1):poly(é, 3, raw = TRUE) / factor(c) - c %in% a - 1";
    let pieces: Vec<&str> =
        "~ . : * ^ / + - ( ) , = ` ' 0 1 2.5 1e99 I( poly( factor( log( raw degree a | é".split(' ').collect();
    let mut random = rand_pcg::Pcg64::seed_from_u64(0);
    let mut parsed = 0;
    for _ in 0..20_000 {
        let mut characters: Vec<char> = whole.chars().collect();
        for _ in 0..random.random_range(1..4) {
            let start = random.random_range(0..=characters.len());
            let end = characters.len().min(start + random.random_range(0..12));
            characters.splice(start..end, pieces.choose(&mut random).unwrap().chars().take(random.random_range(0..9)));
        }
        let text: String = characters.into_iter().collect();
        match ModelFormula::parse(&text).and_then(|formula| formula.expand(&Abbreviations::new())) {
            Ok(_) => parsed += 1,
            Err(fault) => assert!(fault.at <= text.chars().count() && fault.describe(&text).contains('▶'), "{text}"),
        }
    }
    assert!(parsed > 100);
}
