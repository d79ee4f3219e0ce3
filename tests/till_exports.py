"""One bakery's sales, written as various tills and spreadsheets would export them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

PRICES = {"Sourdough": 5.5, "Croissant": 2.4, "Cake, lemon": 4.0, "Crème brûlée": 6.25}


def sales_lines(days=42, seed=0):
    """A row for each line of each receipt, from Monday 3 March 2025, with none on Mondays."""
    rng, rows = np.random.default_rng(seed), []
    for day in pd.date_range("2025-03-03", periods=days):
        minutes = [*np.sort(rng.integers(8 * 60, 17 * 60, 14)), 17 * 60] if day.day_of_week else []
        for minute in minutes:
            receipt = 1000 + len(rows)
            for line, item in enumerate(rng.permutation(list(PRICES))[: rng.integers(1, 4)]):
                time = day + pd.Timedelta(minutes=int(minute))
                rows.append((time, receipt, line, item, rng.choice([1, 1, 1, 2, 3]), PRICES[item]))
    lines = pd.DataFrame(rows, columns=["time", "receipt", "line", "item", "qty", "price"])
    return lines.assign(total=lines.qty * lines.price)


class Export(NamedTuple):
    text: str
    has_prices: bool = True
    shops: int = 1  # each of which sold all the lines


def _csv(columns, **style):
    return pd.DataFrame(columns).to_csv(index=False, **style)


def _with_voids(lines):
    """The lines, and among them a copy of every ninth receipt, marked as `void`."""
    copies = lines[lines.receipt % 9 == 0].assign(void=True, receipt=lambda x: x.receipt + 90_000)
    both = pd.concat([lines.assign(void=False), copies])
    return both.sort_values(["time", "receipt"], kind="stable").reset_index(drop=True)


def _with_refunds(lines):
    """The lines, and a copy of every fortieth that is sold and at once refunded."""
    again = lines[::40]
    refunds = again.assign(qty=-again.qty, total=-again.total)
    return pd.concat([lines, again, refunds]).sort_values("time", kind="stable", ignore_index=True)


def _dollars(amounts):
    return amounts.map(lambda amount: f"{'-' * (amount < 0)}${abs(amount):,.2f}")


def _pivot(lines):
    return lines.pivot_table("qty", lines.time.dt.date.rename("Date"), "item", "sum")


def square(lines):
    x = _with_refunds(lines)[::-1]
    columns = {
        "Date": x.time.dt.strftime("%m/%d/%y"),
        "Time": x.time.dt.strftime("%H:%M:%S"),
        "Time Zone": "Pacific Time (US & Canada)",
        "Category": np.where(x.price > 5, "Large", "Small"),
        "Item": x["item"],
        "Qty": x.qty.astype(float),
        "Price Point Name": "Regular",
        "SKU": "",
        "Modifiers Applied": "",
        "Gross Sales": _dollars(x.total),
        "Discounts": "$0.00",
        "Net Sales": _dollars(x.total),
        "Tax": _dollars(x.total * 0.08),
        "Transaction ID": "T" + x.receipt.astype(str),
        "Device Name": "Front",
        "Event Type": np.where(x.qty < 0, "Refund", "Payment"),
        "Location": "Main St",
        "Customer Name": "",
        "Unit": "ea",
        "Count": x.qty,
    }
    return Export(_csv(columns))


def shopify(lines):
    x = _with_voids(lines)
    stamps = x.time.dt.tz_localize("America/New_York").dt.strftime("%Y-%m-%d %H:%M:%S %z")

    def on_first_lines(values):
        return pd.Series(values, x.index).where(x.line == 0, "")

    columns = {
        "Name": "#" + x.receipt.astype(str),
        "Email": "",
        "Financial Status": on_first_lines(np.where(x.void, "voided", "paid")),
        "Paid at": on_first_lines(stamps),
        "Fulfillment Status": on_first_lines("fulfilled"),
        "Currency": on_first_lines("USD"),
        "Subtotal": on_first_lines(x.groupby("receipt").total.transform("sum").astype(str)),
        "Total": on_first_lines(x.groupby("receipt").total.transform("sum").astype(str)),
        "Created at": stamps,
        "Lineitem quantity": x.qty,
        "Lineitem name": x["item"],
        "Lineitem price": x.price,
        "Lineitem compare at price": x.price + 1,
        "Lineitem sku": x.price.map("SKU-{}".format),
        "Billing Name": on_first_lines("A customer"),
        "Vendor": "The bakery",
    }
    return Export(_csv(columns))


def toast(lines):
    x = pd.concat([_with_voids(lines).assign(shop=shop) for shop in ("Harbor", "Uptown")])
    stamps = x.time.dt.strftime("%m/%d/%Y %I:%M %p")
    columns = {
        "Location": x.shop,
        "Order Id": x.receipt + 10**15,
        "Order #": x.receipt,
        "Sent Date": stamps,
        "Order Date": stamps,
        "Server": "Till 1",
        "Item Selection Id": np.arange(len(x)),
        "Item Id": (x.price * 1000).astype(int),
        "Menu Item": x["item"],
        "Menu Group": "Baked",
        "Gross Price": x.total,
        "Discount": 0.0,
        "Net Price": x.total,
        "Qty": x.qty,
        "Tax": (x.total * 0.07).round(2),
        "Void?": x.void.map({True: "true", False: "false"}),
    }
    return Export(_csv(columns), shops=2)


def lightspeed(lines):
    whole = lines.groupby("receipt", as_index=False).agg(
        {"time": "first", "qty": "sum", "total": "sum"}
    )
    parts = [
        whole.assign(kind="Sale", item="Several items"),
        lines.assign(kind="Sale Line"),
        whole.assign(kind="Payment", item="Cash", qty=np.nan, total=np.nan),
    ]
    x = pd.concat(parts).sort_values("receipt", kind="stable")
    columns = {
        "Date": x.time,
        "Receipt Number": x.receipt,
        "Line Type": x.kind,
        "Customer Name": "",
        "Quantity": x.qty,
        "Subtotal": (x.total / 1.2).round(2),
        "Sales Tax": (x.total / 6).round(2),
        "Total": x.total,
        "Details": x["item"],
        "Register": "Main Register",
        "Status": "CLOSED",
        "Sku": x.price * 1000,
    }
    return Export(_csv(columns))


def sumup(lines):
    columns = {
        "Datum": lines.time.dt.strftime("%d.%m.%Y, %H:%M"),
        "Typ": "Verkauf",
        "Transaktionsnummer": "TX" + lines.receipt.astype(str),
        "Zahlungsmethode": np.where(lines.receipt % 2, "Bar", "Karte"),
        "Menge": lines.qty,
        "Beschreibung": lines["item"],
        "Währung": "EUR",
        "Rabatt": 0.0,
        "Preis (brutto)": lines.total,
        "Preis (netto)": (lines.total / 1.07).round(2),
        "Steuersatz": "7%",
    }
    return Export(_csv(columns, sep=";", decimal=","))


def zettle(lines):
    columns = {
        "Date": lines.time.dt.strftime("%d/%m/%Y"),
        "Time": lines.time.dt.strftime("%H:%M"),
        "Receipt number": lines.receipt,
        "Staff": "Counter",
        "Name": lines["item"],
        "Variant": "",
        "Unit": "",
        "Quantity": lines.qty,
        "Price (GBP)": lines.price,
        "Discount (GBP)": 0,
        "Final price (GBP)": lines.total,
    }
    return Export("Raw data\nThe bakery\nPeriod,3 Mar 2025 - 13 Apr 2025\n\n" + _csv(columns))


def loyverse(lines):
    x = _with_refunds(_with_voids(lines))[::-1]
    columns = {
        "Date": x.time.dt.strftime("%d/%m/%Y %H:%M"),
        "Receipt number": "1-" + x.receipt.astype(str),
        "Receipt type": np.where(x.qty < 0, "Refund", "Sale"),
        "Category": "Baked",
        "SKU": (10_000 + x.price * 100).astype(int),
        "Item": x["item"],
        "Quantity": x.qty.map("{:.3f}".format),
        "Gross sales": x.total,
        "Net sales": x.total,
        "Cost of goods": (x.total * 0.3).round(2),
        "Gross profit": (x.total * 0.7).round(2),
        "POS": "POS 1",
        "Store": "The bakery",
        "Status": np.where(x.void, "Cancelled", "Closed"),
    }
    return Export("\ufeff" + _csv(columns))


def woocommerce(lines):
    columns = {
        "Order Number": lines.receipt,
        "Order Status": "Completed",
        "Order Date": lines.time.dt.strftime("%Y-%m-%d %H:%M"),
        "Order Total Amount": lines.groupby("receipt").total.transform("sum"),
        "Item #": lines.line + 1,
        "Item Name": lines["item"],
        "Quantity (- Refund)": lines.qty,
        "Item Cost": lines.price,
    }
    return Export(_csv(columns), has_prices=False)


def french_till(lines):
    columns = {
        "": np.arange(len(lines)),
        "date": lines.time.dt.date,
        "time": lines.time.dt.strftime("%H:%M"),
        "ticket_number": lines.receipt.astype(float),
        "article": lines["item"],
        "Quantity": lines.qty.astype(float),
        "unit_price": lines.price.map(lambda price: f"{price:.2f} €".replace(".", ",")),
    }
    return Export(_csv(columns))


def one_row_a_unit(lines):
    x = lines.loc[lines.index.repeat(lines.qty)]
    columns = {
        "date": x.time.dt.date,
        "datetime": x.time,
        "cash_type": np.where(x.receipt % 2, "card", "cash"),
        "money": x.price,
        "pastry_name": x["item"],
    }
    return Export(_csv(columns))


def baskets(lines):
    x = lines.loc[lines.index.repeat(lines.qty)]
    columns = {
        "TransactionNo": x.receipt,
        "Items": x["item"],
        "DateTime": x.time,
        "Daypart": np.where(x.time.dt.hour < 12, "Morning", "Afternoon"),
    }
    return Export(_csv(columns), has_prices=False)


def unknown_language(lines):
    x = lines.groupby([lines.time.dt.date, "item"]).qty.sum().reset_index()
    return Export(_csv({"Siku": x.time, "Bidhaa": x["item"], "Idadi": x.qty}), has_prices=False)


def unknown_language_log(lines):
    columns = {"Risiti": lines.receipt, "Saa": lines.time, "Bei": lines.price}
    return Export(_csv(columns | {"Bidhaa": lines["item"], "Idadi": lines.qty}), has_prices=False)


def no_header(lines):
    return Export(_csv(lines[["time", "item", "qty"]], header=False), has_prices=False)


def units_by_the_second(lines):
    x = lines.loc[lines.index.repeat(lines.qty)].reset_index(drop=True)
    x["time"] += pd.to_timedelta(x.groupby("time").cumcount(), "s")
    columns = {"date": x.time.dt.date, "weekday": x.time.dt.day_name(), "time": x.time.dt.time}
    return Export(_csv(columns | {"what": x["item"]}), has_prices=False)


def by_the_hour(lines):
    keys = [lines.time.dt.date.rename("dt"), lines.time.dt.hour.rename("hour"), "item"]
    return Export(lines.groupby(keys).qty.sum().rename("Verkaufsmenge").to_csv(), has_prices=False)


def daily_report(lines):
    x = lines.groupby([lines.time.dt.date, "item"])[["qty", "total"]].sum().reset_index()
    columns = {
        "Day": x.time,
        "Product title": x["item"],
        "Orders": 1,
        "Net items sold": x.qty,
        "Gross sales": x.total,
        "Returns": 0,
        "Total sales": x.total * 1.1,
    }
    return Export(_csv(columns))


def dates_in_parts(lines):
    parts = {"year": lines.time.dt.year, "month": lines.time.dt.month, "day": lines.time.dt.day}
    return Export(_csv(parts | {"product": lines["item"], "units": lines.qty}), has_prices=False)


def products_across(lines):
    table = _pivot(lines)
    table.insert(0, "Weekday", pd.to_datetime(table.index).day_name())
    table["Total"], table["Temperature"] = _pivot(lines).sum(axis=1), 11.5
    return Export(table.to_csv(), has_prices=False)


def dates_across(lines):
    return Export(_pivot(lines).T.rename_axis("Product").to_csv(), has_prices=False)


TILLS = [
    *(square, shopify, toast, lightspeed, sumup, zettle, loyverse, woocommerce, french_till),
    *(one_row_a_unit, baskets, unknown_language, daily_report, dates_in_parts),
    *(unknown_language_log, no_header, units_by_the_second, by_the_hour),
    *(products_across, dates_across),
]
