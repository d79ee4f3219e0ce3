"""The words by which tills and spreadsheets head their columns, in the commoner languages."""

import re
import unicodedata
from typing import NamedTuple

_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")  # in UnitPrice
_WORD = re.compile(r"[^\W_]+")


def words_of(heading: str) -> str:
    """Return the words of `heading` in lower case, without accents, and one space apart."""
    letters = unicodedata.normalize("NFKD", _CAMEL_HUMP.sub(" ", heading)).casefold()
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(_WORD.findall(unicodedata.normalize("NFC", bare)))


class Role(NamedTuple):
    """How the column that has some role may be headed. Each pattern is for whole words."""

    patterns: tuple[str, ...]  # the surest first
    unless: str = "(?!)"  # words that rule a heading out

    def rank(self, heading: str) -> int | None:
        """Return the place of the first pattern that `heading` has; None if it does not fit."""
        if self.rules_out(heading):
            return None
        return next((n for n, words in enumerate(self.patterns) if _has(heading, words)), None)

    def fits(self, heading: str) -> bool:
        """Return whether `heading` may be that of a column with this role."""
        return self.rank(heading) is not None

    def rules_out(self, heading: str) -> bool:
        """Return whether `heading` has a word that speaks against this role."""
        return _has(heading, self.unless)


def _has(heading: str, pattern: str) -> bool:
    """Return whether some whole words of `heading` match `pattern`."""
    return re.search(rf"\b(?:{pattern})\b", words_of(heading)) is not None


_ITEM = (
    r"(?:line ?)?items?|products?|articles?|articulos?|articolo|artikel|produkt|produit|produc?to"
    r"|prodotto|vare|vara|tuote|dish|商品"
)
_NAME = r"name|title|description|nom|nombre|nome|naam|namn|navn|bezeichnung"
_NUMBERING = r"id|no|nr|number|nummer|numero|code|ref|barcode|ean|plu|zip|phone"
_NOT_THE_PRICE = (
    r"tax\w*|vat|mwst|ust|tva|iva|btw|moms|discount\w*|rabatt\w*|remise|costs?|fees?|tips?"
    r"|refund\w*|returns?|profit|margin|compare|shipping|void|outstanding|balance|cash|card"
)

DATE = Role(
    (
        r"(?:business|sales?|order|transaction|invoice) (?:date|day)|created|placed",
        r"date|datum|fecha|data|dato|day|tag|jour|dia|when|timestamp|datetime|time|ds|日付|日時",
    ),
    unless=r"cancel\w*|fulfil\w*|updated|modified|due|birth\w*|expir\w*|refund\w*|ship\w*|export\w*",
)
CLOCK = Role(
    (r"time|hour|hr|zeit|uhrzeit|stunde|heure|hora|ora|tijd|tid|時刻|時間",), unless="zone"
)
QUANTITY = Role(
    (
        r"net (?:qty|quantity|items sold|units)",
        r"qty|quantity|menge|anzahl|stuck\w*|quantite|qte|cantidad|quantita|quantidade|qtde?|aantal"
        r"|antal|antall|maara|ilosc|数量|個数",
        r"(?:items|units|number) sold|sold|units|pieces|pcs|demand|verkauft|unidades|count|orders",
        r"\w+(?:qty|quantity|menge|sold|demand)|cnt",
    ),
    unless=r"refund(?:s|ed| \w+)|return\w*|void\w*|stock|hand|inventory|wasted?|out|price"
    r"|modifiers?|guests?",
)
SALES = Role((r"sales?|y|value|volume|ventes?|ventas?|absatz|bookings|covers|visits|rentals",))
PRODUCT = Role(
    (
        rf"(?:{_ITEM}) ?(?:{_NAME})|(?:{_NAME}) (?:\w+ )?(?:{_ITEM})|商品名",
        _ITEM,
        r"description|descripcion|descrizione|descricao|designation|libelle|beschreibung"
        r"|bezeichnung|omschrijving|details|\w+ name|^(?:name|naam|namn|navn|nom|nombre|nome)$",
        r"sku|series|unique id",
    ),
    unless=r"category|type|group|status|customer|client|billing|shipping|staff|employee|cashier"
    r"|server|user|device|register|pos|tax|discount|point|variation|variant|option|modifiers?"
    r"|payment|card|notes?|vendor|supplier|brand|price|qty|quantity|total|sold|count|first|last"
    r"|promo\w*|yn|flag|is|taxable|(?:line ?item|selection) (?:id|no|number)",
)
SHOP = Role(
    (r"location|store|shop|outlet|branch|site|restaurant|filiale|standort|magasin|tienda|店舗",),
    unless=r"customer|billing|shipping|type|address",
)
VARIANT = Role(  # of a product, such as its size
    (r"size|variation|variant\w*|price point|portion|grosse|taille|tamano|tamanho|taglia|maat",),
    unless=r"party|table|group|basket|order|store|shop|id|sku|barcode|price$|qty|quantity",
)
NUMBERING = Role(
    (_NUMBERING, r"receipt|ticket|order|invoice|transaction|bon|beleg|index|unnamed|line")
)
UNIT_PRICE = Role(
    (r"price|\w*preis|prix|precio|prezzo|preco|prijs|pris|hinta|cena|単価",),
    unless=_NOT_THE_PRICE,
)
LINE_TOTAL = Role(
    (
        r"gross|brutto?",
        r"revenue|takings|turnover|umsatz|sales|amount|betrag|montant|importe|importo|bedrag|金額",
        r"total|totale|totaal|summe|gesamt\w*|money",
        r"subtotal|net|netto",
    ),
    unless=_NOT_THE_PRICE,
)
CIRCUMSTANCE = Role(  # a number beside the sales that is no product
    (r"temp\w*|rain\w*|weather|holiday|promo\w*|week\w*|month|year|day|hour|costs?|stock|closed",)
)
PART_OF_A_DAY = Role((r"morning|breakfast|noon|midday|lunch|afternoon|evening|dinner|night|late",))
STATUS = Role((r"status|state|type|typ|kind|art|statut|estado|tipo",))
VOID_FLAG = Role((r"void(?:ed)?|cancell?ed|storn\w+|annule\w*|anulad[oa]",), unless="reason|at|by")

# Cells, and not headings.
NO_SALE = re.compile(
    r"void(ed)?|cancell?ed|failed|declined|refund(ed)?|storn\w+|annul\w+|anulad[oa]"
    r"|(rück)?erstattung|remboursement|reembolso|rimborso|terugbetaling",
    re.IGNORECASE,
)
NO_PRODUCT = re.compile(  # what a till rings up beside its goods
    r"none|null|n/a|unknown|adjustment|custom amount|tips?|gratuity|discount|postage|shipping"
    r"|(service|delivery) (charge|fee)|gift ?card",
    re.IGNORECASE,
)
SALE_LINE = re.compile(r"sale line|line item", re.IGNORECASE)  # among lines for whole receipts
YES = re.compile(r"true|yes|y|1|ja|oui|x", re.IGNORECASE)
