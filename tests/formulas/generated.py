"""Seeded formulas that use every function, with arguments inside and outside their domains."""

import re

CALLS = """
    NORM.DIST(X,X,X,B) NORMDIST(X,X,P,B) NORM.S.DIST(X,B) NORMSDIST(X) NORM.INV(U,X,P) NORMINV(U,X,X)
    NORM.S.INV(U) NORMSINV(U) LOGNORM.DIST(P,X,P,B) LOGNORMDIST(P,X,P) LOGNORM.INV(U,X,P) LOGINV(U,X,P)
    GAMMA.DIST(P,P,P,B) GAMMADIST(P,P,P,B) GAMMA.INV(U,P,P) GAMMAINV(U,P,P) GAMMALN(P) BETA.DIST(U,P,P,B)
    BETA.DIST(U,P,P,B,-1,3) BETADIST(U,P,P) BETA.INV(U,P,P) BETAINV(U,P,P,1,4) WEIBULL.DIST(P,P,P,B)
    WEIBULL(P,P,P,B) EXPON.DIST(P,P,B) EXPONDIST(P,P,B) CHOOSE(K,X,X,X) IFS(X>X,X,X<X,X,TRUE,X) IFS(X>X,X)
    IFERROR(LN(X),X) IFERROR(X/(K-2),X) SWITCH(K,1,X,2,X,X) PRODUCT(X,X,X) AVERAGE(X,X,X) SUM(X,X) MIN(X,X)
    MAX(X,X) LOG(P) LOG(P,K+1) LOG10(P) LN(X) SQRT(X) ABS(X) ROUND(X,K-2) ROUNDUP(X,K-2) ROUNDDOWN(X,K-2)
    TRUNC(X) INT(X) MOD(X,P) CEILING(P,P) FLOOR(P,P) CEILING.MATH(X,P) FLOOR.MATH(X,P) SIGN(X) P^X (X-X)*X
    -X^2 IF(X>X,X,X) VLOOKUP(X,{-1,5,6;0,7,8;1.5,9,10},K) VLOOKUP(K,{1,5;3,7},2,FALSE)
    HLOOKUP(X,{-1,0,2;4,5,6},2)
    INDEX({1,2,3;4,5,6},K,K) INDEX({7,8,9},K) MATCH(X,{-2,0,1,3}) MATCH(X,{3,1,0,-2},-1)
    MATCH(K,{3,1,4},0)
    SUMPRODUCT({1,2,3},{4,5,6})*X SUMPRODUCT(({1,2,3}>X)*{4,5,6})
"""


def formula(random, depth=2, variables=()):
    """In a call, X is any number, P a positive one, U a chance, K 1 to 3 and B true or false."""

    def part(letter):
        if letter == "X" and depth and random.random() < 0.3:
            return f"({formula(random, depth - 1, variables)})"
        if letter in "XPK" and variables and random.random() < 0.4:
            return random.choice(variables)
        return {
            "X": f"({random.uniform(-3, 4):.3f})",
            "P": f"{random.uniform(0.2, 4):.3f}",
            "U": f"{random.uniform(0.01, 0.99):.3f}",
            "K": str(random.randint(1, 3)),
            "B": random.choice(["TRUE", "FALSE"]),
        }[letter]

    return re.sub(r"(?<![\w.])[XPUKB](?![\w.])", lambda found: part(found[0]), random.choice(CALLS.split()))
