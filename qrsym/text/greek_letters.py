"""The names in TeX of Greek letters and of Unicode's combining accents, without the backslash.

GREEK maps "α" to "alpha" and "Γ" to "Gamma". It omits the letters that look like Latin ones, for
which TeX has no name. ACCENTS maps, for example, the combining macron to "bar".
"""

import unicodedata

GREEK = {
    letter: name.capitalize() if letter.isupper() else name
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
    for name in [unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")]
}
ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030c\u20d7",
        ["grave", "acute", "hat", "tilde", "bar", "breve", "dot", "ddot", "check", "vec"],
        strict=True,
    )
)
