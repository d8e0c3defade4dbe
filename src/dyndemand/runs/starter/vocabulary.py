"""What exports call their columns, in English and in the languages of Western Europe."""

import re
import unicodedata

_ID = r"(?:id|nr|no|num|number|nummer|code|key)"
_PRICE = r"price|preis|prix|precio|prezzo|prijs|\bvk|\bpvp"
_TAX = r"(?:tax|\bvat|mwst|\bust\b|\btva|\biva|\bbtw|\bgst|steuer)"
_SUPPORT = (
    r"display|\bdisp\b|feat|mailer|flyer|leaflet|end ?cap|platzierung|aufsteller|prospekt"
    r"|handzettel|werbung|advert|gondol|circular|\bad\b|placement"
)
# With one of these words, "tax" or "discount" only says which amount a column holds.
_QUALIFIERS = (
    r"in[ck]l?|ex[ck]?l?|(?:in|ex)clu\w+|with|without|before|after|pre|net of|vor|nach|ohne"
)
_UNQUALIFIED = rf"^(?!.*\b(?:{_QUALIFIERS})\b)"
# For each meaning, patterns over a name's words. An earlier one is the surer sign.
_NAMES = {
    "time": (
        r"date|datum|timestamp|zeitstempel|zeitpunkt|fecha|\bdata\b|\bdt\b|\bts\b|gultig|valid",
        r"week|woche|\bkw\b|\bwk\b|semaine|semana|settimana|yyyyww",
        r"time|zeit|\bday\b|\btag\b|jour|period|\bwhen\b|\bat\b|\bfrom\b|start",
        r"^(?:year ?)?(?:month|monat|mois|mes|mese|maand)$",
    ),
    "year": (r"year|jahr|annee|\byr\b",),
    "day": (r"^(?:day|dd|tag|jour|dia|giorno|dag)(?: of month)?$",),
    "start": (r"start|begin|\bfrom\b|effective|\bvon\b|\bab\b|debut|desde|inicio|inizio|vanaf",),
    "end": (
        r"\b(?:to|until|till|thru|through|end(?:s|e|ing|date)?|bis|fine?|hasta|tot)\b|expir|validto",
    ),
    "other_time": (
        r"birth|\bdob\b|geburt|since|joined|sign ?up|regist|enrol|launch|updated|modified|export"
        r"|loaded|week ?day|day of|wochentag",
    ),
    "consumer": (
        r"consumer|household|haushalt|\bhh|hshd|menage|foyer|hogar|panel+ist",
        r"cust|kund|client|klant|shopper|member|mitglied|loyal|card|kart|carte|tarjeta|tessera|kaart"
        r"|user|buyer|kauf?er|socio|account",
    ),
    "product": (
        rf"^(?:product|produkt|produit|producto|prodotto|artikel|article|articulo|item) ?{_ID}?$",
        rf"\bsku|\bupc|\bean|gtin|\bplu\b|barcode|\bart ?{_ID}",
        r"prod|arti[kc]|item|\bware\b|material",
    ),
    "category": (
        r"^(?!.*(?:sub|unter|sous)).*(?:[ck]ategor|\bcat\b|warengruppe|commodity|\bwgr?\b)",
        r"[ck]ategor|commodity|grup|gro[eu]p|famil|class|module|segment|\btype\b",
        r"depart|\bdept|abteilung|rayon|aisle|reparto|seccion",
    ),
    "description": (
        r"desc|bezeichnung|beschreibung|name|text|libelle|label|title|designation|nombre|omschrijv",
    ),
    "store": (
        rf"^(?!.*(?:{_SUPPORT})).*(?:store|\bshop\b|outlet|branch|filial|markt|laden|magasin|tienda"
        r"|negozio|winkel|\bsite\b|location|standort)",
    ),
    "trip": (
        r"trip|basket|receipt|\bbon|kassenbon|beleg|warenkorb|ticket|trans|\btxn|\btrx|order|invoice"
        r"|visit|scontrino|panier",
    ),
    "quantity": (
        r"quantit|qty|\bqte|menge|anzahl|stuck|\bstk|\bunits\b|cantidad|unidades|aantal|pieces|\bpcs",
        r"(?<!dis)(?<!ac)count\b|\bitems\b|\bn\b|absatz|\bmove(?:ment)?\b|\bsold$",
    ),
    "amount": (
        r"paid|spen[dt]|sales|amount|\bamt|total|value|revenue|umsatz|betrag|summe|wert|bezahlt"
        r"|montant|import[eo]|bedrag|\bnet|gross|brutto",
        rf"{_PRICE}|\beur|\busd|\bgbp",
    ),
    "price": (_PRICE,),
    "revenue": (r"revenue|sales|turnover|spend|total|dollars|umsatz|erlos|omzet|ventas|ventes",),
    "tender": (r"tender|\bcash\b|balance|saldo|shipping|freight|deposit|pfand",),
    "regular_price": (
        r"(?:\breg|regular|normal|\blist|listen|\bbase|usual|\bfull) ?(?:price|preis|prijs)"
        r"|(?:prix|precio|prezzo) (?:normal|regul|habitu|(?:de |di )?(?:base|list))",
    ),
    "discount": (
        rf"{_UNQUALIFIED}.*(?:disc(?!ont|ounted)|rabatt|nachlass|remise|descuento|sconto|korting"
        r"|saving|markdown|coupon|rebate|reduction|\boff\b|promo(?:tion)? (?:amount|amt))",
    ),
    "rate": (r"pct|percent|prozent|\brate\b|points|punkte",),
    "each": (r"\bunit\b|\beach\b|\bper\b|einzel|stuck|unitai?r",),
    "coupon": (r"coupon|voucher|gutschein|cupon",),
    "tax": (rf"{_UNQUALIFIED}.*{_TAX}",),
    "cost": (
        r"\bcosts?\b|cogs|einstand|einkaufspreis|\bek\b|kosten|\bcout|\bcoste|wholesale"
        r"|(?:buying|supplier) price",
    ),
    "margin": (r"margin|profit|marge|ertrag|deckungsbeitrag",),
    "size": (r"weight|gewicht|\bsize|volume|\bkg\b|\blbs?\b|\boz\b",),
    "available": (r"avail|in stock|verfugbar|lieferbar|gelistet|listed|disponib",),
    "support": (_SUPPORT,),
    "deal": (r"promo|deal|aktion|offer|campaign|\btpr",),
    "place": (r"location|position|place|type|kind|code|\bart\b",),
    "brand": (
        r"brand|marke|marque|marca|\bmerk",
        r"manufact|hersteller|fabri[ck]ant|supplier|lieferant|vendor",
    ),
    "code": (rf"{_ID}\b|\bean|\bupc|gtin|\bzip|\bplz|\bpostal",),
}


def sureness(header: str, meaning: str) -> int:
    """0 if the name does not suggest the meaning, and more the more it does."""
    plain = unicodedata.normalize("NFKD", header).encode("ascii", "ignore").decode()
    plain = plain.replace("%", " percent ")
    words = " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Za-z][a-z]*", plain)).lower()
    patterns = _NAMES[meaning]
    found = (len(patterns) - n for n, each in enumerate(patterns) if re.search(each, words))
    return next(found, 0)


def every_name() -> tuple[str, ...]:
    """Enough of them to tell a header from the titles above it."""
    found = re.findall(r"(?<![\\\w])[a-z]{4,}", " ".join(map(" ".join, _NAMES.values())))
    return tuple(found)
