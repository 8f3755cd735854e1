"""A label as plain English words, whatever its case, punctuation and language."""

import re
import unicodedata

# Without accents. German, Dutch, the Scandinavian and Romance languages, Polish, Russian, Chinese and Japanese.
_ENGLISH = {
    "heart rate": "herz ?(frequenz|rate|schlag)|hart(slag|frequentie)|hjart(frekvens|slag)|hjertefrekvens|fc|tetno|чсс"
    "|(fre[qc]uen\\w+|rythme|ritmo) cardia\\w+|心率|心拍数?|puls(frequenz|rate|schlag)|脉率|脈拍数?",
    "pulse wave": "puls(kurve|welle)|onde de pouls|onda de pulso|脉搏波|脈波",
    "pulse": "puls|pulso|pouls|polso|pols|пульс|脉搏",
    "breathing rate": "atemfrequenz|ademfrequentie|andningsfrekvens|fre[qc]uen\\w+ respirato\\w+|呼吸率|呼吸数",
    "saturation": "(sauerstoff ?)?sae?ttigung|(zuurstof)?saturatie|satura(cion|cao|zione|cja)|сатурация|血氧\\w*",
    "oxygen": "(blut)?sauerstoff|zuurstof|oxygene|oxigen[oi]o?|ossigeno",
    "flow": "(atem|luft)?fluss|atemstrom|debit|flux|flujo|fluxo|flusso|luchtstroom|气流|気流",
    "chest": "brust\\w*|borst|poitrine|pecho|tora(x|ce|cico)|胸部",
    "abdomen": "bauch\\w*|buik|ventre|addome|腹部",
    "breathing": "atmung|ademhaling|andning|respira(cion|cao|zione)|respiro|呼吸",
    "ecg": "ele[ck]?t+ro[ck]ardiogra\\w+|экг|心电图?|心電図",
    "lead": "ableitung|derivation|derivacion|derivacao|derivazione|afleiding|avledning",
    "unit": "einheit|unite|unidad|unidade|unita|eenheid|enhe[td]",
    "time": "(uhr)?zeit|tijd|tid|temps|heure|tiempo|tempo|hora|ora|czas|время|时间|時間|時刻",
    "date": "datum|dato|fecha|дата|日期|日付",
}
_FOREIGN = [(re.compile(rf"\b({spellings})\b"), english) for english, spellings in _ENGLISH.items()]


def words_of(label: str) -> str:
    """`Thor.Effort_2` is `thor effort 2`, and `Fréquence cardiaque` is `heart rate`."""
    letters = unicodedata.normalize("NFKD", label.casefold())
    words = " ".join(re.findall(r"[^\W\d_]+|\d+", "".join(c for c in letters if not unicodedata.combining(c))))
    for foreign, english in _FOREIGN:
        words = foreign.sub(english, words)
    return words
